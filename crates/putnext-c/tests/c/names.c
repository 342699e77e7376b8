/* Checks the kernel's less common names, in a module that has its own macros for the usual ones. */
#define memcpy(to, from, size) bcopy(from, to, size)
#define memset(to, zero, size) bzero(to, size)
#define _SUN_TPI_VERSION 2
#define PUTNEXT_QIO_KERNEL
#include <sys/stream.h>
#include <sys/bitmap.h>
#include <sys/conf.h>
#include <sys/crc32.h>
#include <sys/crypto/api.h>
#include <sys/dlpi.h>
#include <sys/ioctl.h>
#include <sys/list.h>
#include <sys/sunddi.h>
#include <sys/tihdr.h>
#include <qio.h>

#define NAME "names"
#include "script.h"

extern const int8_t u8_number_of_bytes[];
extern int sgttyb_handling;

static const char *
tables(queue_t *q)
{
	ulong_t map[BT_BITOUL(100)] = { ~0UL };
	struct link { struct link *next, *prev; } ring = { &ring, &ring }, item;
	char name[KSTAT_STRLEN];
	uint32_t crc;

	CRC32(crc, "123456789", 9, -1U, crc32_table);
	CHECK(~crc == 0xcbf43926 && sgttyb_handling == 1 && IOCTYPE == 0xff00);
	CHECK(u8_number_of_bytes[0x7f] == 1 && u8_number_of_bytes[0xc1] < 0 && u8_number_of_bytes[0xc2] == 2);
	CHECK(u8_number_of_bytes[0xdf] == 2 && u8_number_of_bytes[0xef] == 3 && u8_number_of_bytes[0xf4] == 4);
	CHECK(u8_number_of_bytes[0xf5] < 0 && u8_number_of_bytes[0xff] < 0 && u8_masks_tbl[2] == 0x0f);
	CHECK(u8_valid_min_2nd_byte[0xe0] == 0xa0 && u8_valid_min_2nd_byte[0xf0] == 0x90);
	CHECK(u8_valid_max_2nd_byte[0xed] == 0x9f && u8_valid_max_2nd_byte[0xf4] == 0x8f);
	CHECK(O_T_BIND_REQ == 6 && T_BIND_REQ != 6 && sizeof (crypto_mech_type_t) == 8);
	BT_SET(map, 64);
	CHECK(bt_availbit(map, 100) == 65 && highbit(0x50) == 7 && lowbit(0x50) == 5);
	insque(&item, &ring);
	CHECK(ring.next == &item && ring.prev == &item);
	remque(&item);
	kstat_set_string(name, "a name that is far too long for its place");
	CHECK(ring.next == &ring && strlen(name) == KSTAT_STRLEN - 1 && !servicing_interrupt());
	return ("ok");
}

static const char *
arenas(queue_t *q)
{
	vmem_t *minors = vmem_create("minors", (void *)1, 3, 1, NULL, NULL, NULL, 0, VM_SLEEP | VMC_IDENTIFIER);
	vmem_t *some = vmem_create("some", NULL, 0, 1, vmem_alloc, vmem_free, minors, 0, VM_SLEEP);
	long number;

	for (number = 1; number <= 3; number++)
		CHECK(vmem_alloc(minors, 1, VM_SLEEP) == (void *)number);
	CHECK(vmem_alloc(minors, 1, VM_NOSLEEP) == NULL);
	vmem_free(minors, (void *)2, 1);
	CHECK(vmem_alloc(some, 1, VM_SLEEP) == (void *)2 && vmem_size(minors, VMEM_FREE) == 0);
	vmem_free(some, (void *)2, 1);
	vmem_free(minors, (void *)3, 1);
	vmem_add(minors, (void *)4, 60, VM_SLEEP);
	CHECK(vmem_xalloc(minors, 1, 1, 0, 0, (void *)9, (void *)10, VM_NOSLEEP) == (void *)9);
	CHECK(vmem_xalloc(minors, 1, 1, 0, 0, (void *)9, (void *)10, VM_NOSLEEP) == NULL);
	CHECK(vmem_xalloc(minors, 4, 8, 1, 0, NULL, NULL, VM_NOSLEEP) == (void *)17);
	CHECK(vmem_alloc(minors, 7, VM_NOSLEEP) == (void *)2);
	CHECK(vmem_size(minors, VMEM_ALLOC) == 13 && vmem_size(minors, VMEM_ALLOC | VMEM_FREE) == 63);
	vmem_destroy(some);
	vmem_destroy(minors);
	return ("ok");
}

static const char *
helpers(queue_t *q)
{
	struct item { int number; list_node_t link; } items[3] = { { 0 } };
	char *copy = ddi_strdup("-0x10 99999999999999999999", KM_SLEEP), *rest;
	list_t one, other;
	ksema_t sema;
	long number;

	CHECK(ddi_strtol(copy, &rest, 0, &number) == 0 && ddi_strtol(rest, NULL, 10, &number) == ERANGE);
	CHECK(ddi_strtol("x", NULL, 10, &number) == EINVAL && number == -16);
	strfree(copy);
	list_create(&one, sizeof (struct item), offsetof(struct item, link));
	list_create(&other, sizeof (struct item), offsetof(struct item, link));
	list_insert_tail(&other, &items[2]);
	list_insert_before(&other, &items[2], &items[1]);
	list_insert_head(&one, &items[0]);
	list_move_tail(&one, &other);
	CHECK(list_is_empty(&other) && list_next(&one, &items[0]) == &items[1] && !list_prev(&one, &items[0]));
	CHECK(list_remove_tail(&one) == &items[2] && !list_link_active(&items[2].link));
	list_link_replace(&items[0].link, &items[2].link);
	CHECK(list_head(&one) == &items[2] && list_tail(&one) == &items[1]);
	sema_init(&sema, 1, NULL, SEMA_DRIVER, NULL);
	sema_p(&sema);
	CHECK(!sema_tryp(&sema));
	sema_v(&sema);
	CHECK(sema_p_sig(&sema) == 0 && !sema_tryp(&sema));
	return ("ok");
}

static Block *
twenty(void)
{
	Block *b = allocb(20);

	b->wp += 20;
	return (b);
}

static const char *
blocks(queue_t *q)
{
	mblk_t *mp = reallocb(text("kept"), 5000, 1);
	Queue *messages = qopen(1000, 1, nil, nil);
	Block *b = trimblock(twenty(), 20, 0);

	CHECK(holds(mp, "kept") && MBLKSIZE(mp) >= 5000 && reallocb(mp, 9, 0) == mp && MBLKL(mp) == 0);
	freemsg(mp);
	CHECK(trimblock(twenty(), 8, 100) == nil && b != nil && BLEN(b) == 0);
	freeb(b);
	b = twenty();
	b->next = trimblock(twenty(), 8, 12);
	CHECK(qbwrite(messages, b) == 32 && (b = qget(messages)) != nil && BLEN(b) == 20 && qlen(messages) == 12);
	freeb(b);
	qfree(messages);
	return ("ok");
}

static const char *
answers(queue_t *q)
{
	mblk_t *mp = text("addr");

	dlbindack(q, mp, 7, mp->b_rptr, 4, 0, 0);
	return ("ok");
}

static const struct step *
steps(void)
{
	static const struct step all[] = {
		{ "tables", tables }, { "arenas", arenas }, { "blocks", blocks }, { "helpers", helpers },
		{ "answers", answers }, { NULL }
	};

	return (all);
}
