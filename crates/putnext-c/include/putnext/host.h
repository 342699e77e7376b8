/* The link between compiled C and the putnext that runs it. Modules need not include this. */
#ifndef PUTNEXT_HOST_H
#define PUTNEXT_HOST_H

#include <stdarg.h>
#include <stddef.h>

/* Old source does all of these, which newer compilers refuse by default. */
#if defined(__clang__) || __GNUC__ >= 14
#pragma GCC diagnostic warning "-Wimplicit-function-declaration"
#pragma GCC diagnostic warning "-Wimplicit-int"
#pragma GCC diagnostic warning "-Wincompatible-pointer-types"
#pragma GCC diagnostic warning "-Wint-conversion"
#endif
#if defined(__clang__)
#pragma clang diagnostic ignored "-Wunknown-warning-option"
#pragma clang diagnostic ignored "-Wdeprecated-non-prototype"
#pragma clang diagnostic ignored "-Wincompatible-function-pointer-types"
#pragma clang diagnostic warning "-Wreturn-mismatch"
#elif __GNUC__ >= 14
#pragma GCC diagnostic warning "-Wreturn-mismatch"
#endif

#define PUTNEXT_INLINE static __inline__ __attribute__((__unused__))
#define PUTNEXT_STATIC static __attribute__((__unused__))
#define PUTNEXT_UNUSED __attribute__((__unused__))
#define PUTNEXT_SHARED __attribute__((__weak__, __visibility__("default")))

/* Modules that are linked into one program each need a name of their own here. */
#ifndef PUTNEXT_MODULE
#define PUTNEXT_MODULE putnext_module
#endif
#define PUTNEXT_PASTE(a, b) a##b
#define PUTNEXT_JOIN(a, b) PUTNEXT_PASTE(a, b)
#define PUTNEXT_OWN(suffix) PUTNEXT_JOIN(PUTNEXT_MODULE, suffix)

#define PUTNEXT_ABI 1

struct Block;
struct Queue;
struct dev_info;
struct free_rtn;
struct kmutex;
struct krwlock;
struct modinfo;
struct modlinkage;
struct msgb;
struct queue;

/*
 * The loader fills this in, so a module needs no symbol from the program that loads it. Those
 * routines that take a `void *' first are given the linkage's `host'. Add new ones at the end.
 */
struct putnext_routines {
	struct msgb *(*r_allocb)(void *, size_t);
	struct msgb *(*r_esballoc)(void *, unsigned char *, size_t, struct free_rtn *, int);
	int (*r_testb)(size_t);
	void (*r_freeb)(void *, struct msgb *);
	void (*r_freemsg)(void *, struct msgb *);
	struct msgb *(*r_dupb)(void *, struct msgb *);
	struct msgb *(*r_copyb)(void *, struct msgb *);
	int (*r_pullupmsg)(void *, struct msgb *, long);
	struct msgb *(*r_msgpullup)(void *, struct msgb *, long);
	int (*r_adjmsg)(void *, struct msgb *, long);
	unsigned (*r_ioctl_id)(void);

	void (*r_put)(void *, struct queue *, struct msgb *);
	void (*r_putnext)(void *, struct queue *, struct msgb *);
	int (*r_putq)(void *, struct queue *, struct msgb *);
	int (*r_putbq)(void *, struct queue *, struct msgb *);
	int (*r_insq)(void *, struct queue *, struct msgb *, struct msgb *);
	struct msgb *(*r_getq)(void *, struct queue *);
	void (*r_rmvq)(void *, struct queue *, struct msgb *);
	void (*r_flush)(void *, struct queue *, int, int);
	int (*r_bcanput)(struct queue *, unsigned char);
	int (*r_bcanputnext)(struct queue *, unsigned char);
	void (*r_qenable)(struct queue *);
	void (*r_auto_enable)(struct queue *, int);
	struct queue *(*r_backq)(void *, struct queue *);
	int (*r_qsize)(void *, struct queue *);
	int (*r_strqget)(void *, struct queue *, int, unsigned char, void *);
	int (*r_strqset)(struct queue *, int, unsigned char, long);
	void (*r_qprocs)(struct queue *, int);
	void (*r_freeze)(void *, int);
	void (*r_qwriter)(void *, struct queue *, struct msgb *, void (*)(), int);

	size_t (*r_timeout)(void *, struct queue *, void (*)(), void *, long);
	size_t (*r_bufcall)(void *, struct queue *, void (*)(), void *, size_t);
	long (*r_cancel)(size_t);
	int (*r_wait)(void *, void *, struct kmutex *, long, int, void **);
	void (*r_wake)(void *);
	long (*r_nanoseconds)(int);
	int (*r_mutex_enter)(struct kmutex *, int);
	void (*r_mutex_exit)(struct kmutex *);
	void *(*r_thread)(void);
	int (*r_rw_enter)(struct krwlock *, int, int);
	void (*r_rw_exit)(struct krwlock *);

	void (*r_print)(void *, int, const char *);
	void (*r_strlog)(int, int, int, int, const char *);
	int (*r_mod_install)(void *, struct modlinkage *);
	int (*r_mod_remove)(void *);
	int (*r_minor_node)(void *, struct dev_info *, const char *, unsigned, int);

	struct Block *(*r_block_alloc)(size_t, int);
	void (*r_block_free)(struct Block *);
	struct Block *(*r_block_edit)(void *, struct Block *, int, long, long);
	struct Queue *(*r_qio_open)(int, int, void (*)(), void *);
	void (*r_qio_free)(struct Queue *);
	void (*r_qio_hangup)(struct Queue *, const char *);
	long (*r_qio_control)(struct Queue *, int, long);
	long (*r_qio_write)(struct Queue *, int, const void *, size_t, char *);
	long (*r_qio_pass)(void *, struct Queue *, int, struct Block *, char *);
	long (*r_qio_read)(struct Queue *, int, void *, size_t, char *);
	struct Block *(*r_qio_take)(struct Queue *, int, size_t, size_t, char *);
};

struct putnext_linkage {
	unsigned abi;
	unsigned size;
	int (*init)(void);
	int (*fini)(void);
	int (*enter)(void *, int (*)(), struct queue *, void *, int, int);
	void *host;
	struct putnext_routines routines;
};

/* sys/modctl.h gives these names to _init and _fini. */
extern int PUTNEXT_OWN(_loaded)(void) __attribute__((__weak__));
extern int PUTNEXT_OWN(_unloaded)(void) __attribute__((__weak__));

/* Private names for the C library's routines, so that a module is free to use the usual ones. */
extern int putnext_setjmp(void *) __asm__("_setjmp") __attribute__((__returns_twice__));
extern void putnext_longjmp(void *, int) __asm__("_longjmp") __attribute__((__noreturn__));

/* Large enough for any jmp_buf. */
typedef struct { long words[128]; } __attribute__((__aligned__(16))) putnext_label_t;

/* Nothing looks inside a credential, so there is only one. */
PUTNEXT_SHARED long putnext_credential[8];

/* Calls open, or close if there is no device. A wait that can never end jumps back here. */
static int
putnext_enter(void *escape, int (*procedure)(), struct queue *q, void *dev, int flag, int sflag)
{
	if (putnext_setjmp(escape))
		return (-1);
	if (dev != NULL)
		return (procedure(q, dev, flag, sflag, putnext_credential));
	return (procedure(q, flag, putnext_credential));
}

PUTNEXT_SHARED struct putnext_linkage PUTNEXT_MODULE = {
	PUTNEXT_ABI, sizeof (struct putnext_linkage), PUTNEXT_OWN(_loaded), PUTNEXT_OWN(_unloaded),
	putnext_enter, NULL, { 0 }
};

#define PUTNEXT_CALL(routine) (PUTNEXT_MODULE.routines.r_##routine)
#define PUTNEXT_HOST (PUTNEXT_MODULE.host)

/* Sleeps in open or close. Gives 1 when woken, 0 for a signal, and -1 after `ticks' unless that is -1. */
PUTNEXT_INLINE int
putnext_wait(void *cv, struct kmutex *lock, long ticks, int takes_signal)
{
	void *escape = NULL;
	int outcome = PUTNEXT_CALL(wait)(PUTNEXT_HOST, cv, lock, ticks, takes_signal, &escape);

	if (escape != NULL)
		putnext_longjmp(escape, 1);
	return (outcome);
}

#endif
