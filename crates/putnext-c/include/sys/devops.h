/* A driver's tables. Only cb_str, cb_flag, devo_attach and devo_detach are used. */
#ifndef PUTNEXT_SYS_DEVOPS_H
#define PUTNEXT_SYS_DEVOPS_H

#include <sys/systm.h>

struct streamtab;

typedef enum { DDI_ATTACH, DDI_RESUME, DDI_PM_RESUME } ddi_attach_cmd_t;
typedef enum { DDI_DETACH, DDI_SUSPEND, DDI_PM_SUSPEND, DDI_HOTPLUG_DETACH } ddi_detach_cmd_t;
typedef enum { DDI_INFO_DEVT2DEVINFO, DDI_INFO_DEVT2INSTANCE } ddi_info_cmd_t;
typedef enum { DDI_RESET_FORCE } ddi_reset_cmd_t;

#define CB_REV 1
#define DEVO_REV 4

struct cb_ops {
	int (*cb_open)();
	int (*cb_close)();
	int (*cb_strategy)();
	int (*cb_print)();
	int (*cb_dump)();
	int (*cb_read)();
	int (*cb_write)();
	int (*cb_ioctl)();
	int (*cb_devmap)();
	int (*cb_mmap)();
	int (*cb_segmap)();
	int (*cb_chpoll)();
	int (*cb_prop_op)();
	struct streamtab *cb_str;
	int cb_flag;
	int cb_rev;
	int (*cb_aread)();
	int (*cb_awrite)();
};

struct dev_ops {
	int devo_rev;
	int devo_refcnt;
	int (*devo_getinfo)();
	int (*devo_identify)();
	int (*devo_probe)();
	int (*devo_attach)();
	int (*devo_detach)();
	int (*devo_reset)();
	struct cb_ops *devo_cb_ops;
	struct bus_ops *devo_bus_ops;
	int (*devo_power)();
	int (*devo_quiesce)();
};

PUTNEXT_STATIC int nochpoll() { return (ENXIO); }
PUTNEXT_STATIC int ddi_prop_op() { return (1); }
PUTNEXT_STATIC int ddi_no_info() { return (-1); }
PUTNEXT_STATIC int ddi_quiesce_not_needed() { return (0); }
PUTNEXT_STATIC int ddi_quiesce_not_supported() { return (-1); }

#define DDI_DEFINE_STREAM_OPS(name, identify, probe, attach, detach, reset, getinfo, flag, tab, ...) \
	static struct cb_ops cb_##name = { \
		nulldev, nulldev, nodev, nodev, nodev, nodev, nodev, nodev, nodev, nodev, nodev, \
		nochpoll, ddi_prop_op, (tab), (flag), CB_REV, nodev, nodev \
	}; \
	static struct dev_ops name = { \
		DEVO_REV, 0, (getinfo), (identify), (probe), (attach), (detach), (reset), \
		&cb_##name, NULL, NULL, __VA_ARGS__ \
	}

#endif
