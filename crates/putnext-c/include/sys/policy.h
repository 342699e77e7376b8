/* Privilege checks, all of which pass. */
#ifndef PUTNEXT_SYS_POLICY_H
#define PUTNEXT_SYS_POLICY_H

#include <sys/cred.h>

PUTNEXT_INLINE int putnext_permit(const cred_t *cr PUTNEXT_UNUSED, ...) { return (0); }

#define secpolicy_console putnext_permit
#define secpolicy_dl_config putnext_permit
#define secpolicy_excl_open putnext_permit
#define secpolicy_ip putnext_permit
#define secpolicy_ip_config putnext_permit
#define secpolicy_net putnext_permit
#define secpolicy_net_config putnext_permit
#define secpolicy_net_observability putnext_permit
#define secpolicy_net_privaddr putnext_permit
#define secpolicy_net_rawaccess putnext_permit
#define secpolicy_ppp_config putnext_permit
#define secpolicy_sadopen putnext_permit
#define secpolicy_sti putnext_permit
#define secpolicy_sys_config putnext_permit
#define secpolicy_sys_devices putnext_permit

#endif
