/* Credentials. There is one, and it is the process's. */
#ifndef PUTNEXT_SYS_CRED_H
#define PUTNEXT_SYS_CRED_H

#include <sys/param.h>

extern uid_t putnext_uid(void) __asm__("geteuid"), putnext_real_uid(void) __asm__("getuid");
extern gid_t putnext_gid(void) __asm__("getegid"), putnext_real_gid(void) __asm__("getgid");

#define kcred ((cred_t *)putnext_credential)
#define CRED() kcred
#define GLOBAL_ZONEID 0
#define ALL_ZONES (-1)

PUTNEXT_INLINE cred_t *ddi_get_cred(void) { return (kcred); }
PUTNEXT_INLINE void crhold(cred_t *cr PUTNEXT_UNUSED) {}
PUTNEXT_INLINE void crfree(cred_t *cr PUTNEXT_UNUSED) {}
PUTNEXT_INLINE uid_t crgetuid(const cred_t *cr PUTNEXT_UNUSED) { return (putnext_uid()); }
PUTNEXT_INLINE uid_t crgetruid(const cred_t *cr PUTNEXT_UNUSED) { return (putnext_real_uid()); }
PUTNEXT_INLINE gid_t crgetgid(const cred_t *cr PUTNEXT_UNUSED) { return (putnext_gid()); }
PUTNEXT_INLINE gid_t crgetrgid(const cred_t *cr PUTNEXT_UNUSED) { return (putnext_real_gid()); }
PUTNEXT_INLINE zoneid_t crgetzoneid(const cred_t *cr PUTNEXT_UNUSED) { return (GLOBAL_ZONEID); }
PUTNEXT_INLINE zoneid_t getzoneid(void) { return (GLOBAL_ZONEID); }

/* A process owns its streams, so it is always privileged. */
PUTNEXT_INLINE int drv_priv(cred_t *cr PUTNEXT_UNUSED) { return (0); }

#endif
