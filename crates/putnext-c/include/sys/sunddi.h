/* Devices, properties and soft state. */
#ifndef PUTNEXT_SYS_SUNDDI_H
#define PUTNEXT_SYS_SUNDDI_H

#include <sys/atomic.h>
#include <sys/byteorder.h>
#include <sys/conf.h>
#include <sys/file.h>
#include <sys/open.h>
#include <sys/stat.h>
#include <sys/stream.h>
#include <sys/sysmacros.h>

#define DDI_SUCCESS 0
#define DDI_FAILURE (-1)
#define DDI_IDENTIFIED 0
#define DDI_NOT_IDENTIFIED (-1)
#define DDI_PROBE_DONTCARE 0
#define DDI_PROBE_SUCCESS 1
#define DDI_PROBE_FAILURE 2

#define DDI_PSEUDO "ddi_pseudo"
#define DDI_NT_NET "ddi_network"
#define DDI_NT_SERIAL "ddi_serial"
#define CLONE_DEV 1

#define DDI_DEV_T_NONE ((dev_t)-1)
#define DDI_DEV_T_ANY ((dev_t)-2)
#define DDI_MAJOR_T_NONE ((major_t)-1)

#define DDI_MODEL_MASK DATAMODEL_MASK
#define DDI_MODEL_NONE DATAMODEL_NONE
#define DDI_MODEL_ILP32 DATAMODEL_ILP32
#define DDI_MODEL_LP64 DATAMODEL_LP64
#define DDI_MODEL_NATIVE DATAMODEL_NATIVE
#define ddi_model_convert_from(model) ((void)(model), DDI_MODEL_NONE)

/* Each driver has one device, which is instance 0. */
struct dev_info {
	char *devi_name;
	void *devi_private;
	major_t devi_major;
};

PUTNEXT_INLINE int ddi_get_instance(dev_info_t *dip PUTNEXT_UNUSED) { return (0); }
PUTNEXT_INLINE char *ddi_get_name(dev_info_t *dip) { return (dip->devi_name); }
PUTNEXT_INLINE char *ddi_node_name(dev_info_t *dip) { return (dip->devi_name); }
PUTNEXT_INLINE char *ddi_binding_name(dev_info_t *dip) { return (dip->devi_name); }
PUTNEXT_INLINE const char *ddi_driver_name(dev_info_t *dip) { return (dip->devi_name); }
PUTNEXT_INLINE major_t ddi_driver_major(dev_info_t *dip) { return (dip->devi_major); }
PUTNEXT_INLINE void *ddi_get_driver_private(dev_info_t *dip) { return (dip->devi_private); }

PUTNEXT_INLINE void
ddi_set_driver_private(dev_info_t *dip, void *data)
{
	dip->devi_private = data;
}

PUTNEXT_INLINE void ddi_report_dev(dev_info_t *dip PUTNEXT_UNUSED) {}

PUTNEXT_INLINE int
qassociate(queue_t *q PUTNEXT_UNUSED, int instance)
{
	return (instance > 0 ? -1 : 0);
}

/* A wait in open or close ends, as if by a signal, when its caller or its time limit gives up. */
PUTNEXT_INLINE boolean_t ddi_can_receive_sig(void) { return (B_TRUE); }

PUTNEXT_INLINE dev_info_t *
ddi_root_node(void)
{
	static struct dev_info root = { (char *)"root", NULL, 0 };

	return (&root);
}

PUTNEXT_INLINE int
ddi_create_minor_node(dev_info_t *dip, const char *name, int type PUTNEXT_UNUSED, minor_t number,
    const char *node_type PUTNEXT_UNUSED, int flag)
{
	return (PUTNEXT_CALL(minor_node)(PUTNEXT_HOST, dip, name, number, flag & CLONE_DEV));
}

PUTNEXT_INLINE void
ddi_remove_minor_node(dev_info_t *dip, const char *name)
{
	(void)PUTNEXT_CALL(minor_node)(PUTNEXT_HOST, dip, name, 0, -1);
}

#define DDI_PROP_SUCCESS 0
#define DDI_PROP_NOT_FOUND 1
#define DDI_PROP_UNDEFINED 2
#define DDI_PROP_NO_MEMORY 3
#define DDI_PROP_DONTPASS 0x01
#define DDI_PROP_CANSLEEP 0x02
#define DDI_PROP_NOTPROM 0x08

/* The only property is ttymodes: a struct termios with a terminal's usual settings. */
PUTNEXT_INLINE int
ddi_getlongprop(dev_t dev PUTNEXT_UNUSED, dev_info_t *dip PUTNEXT_UNUSED, int flags PUTNEXT_UNUSED,
    const char *name, void *value, int *size)
{
	static const struct { unsigned flags[4]; unsigned char cc[19]; } modes = {
		{ 0x2502, 0x1805, 0xbd, 0x8a3b },
		{ 003, 034, 0177, 025, 004, 0, 0, 0, 021, 023, 032, 031, 022, 017, 027, 026, 024, 010 }
	};
	void *copy;

	if (__builtin_strcmp(name, "ttymodes") != 0)
		return (DDI_PROP_NOT_FOUND);
	copy = __builtin_memcpy(kmem_alloc(sizeof (modes), KM_SLEEP), &modes, sizeof (modes));
	__builtin_memcpy(value, &copy, sizeof (copy));
	*size = sizeof (modes);
	return (DDI_PROP_SUCCESS);
}

#define ddi_getprop(dev, dip, flags, name, otherwise) ((void)(dip), (int)(otherwise))
#define ddi_prop_get_int(dev, dip, flags, name, otherwise) ((void)(dip), (int)(otherwise))
#define ddi_prop_exists(dev, dip, flags, name) ((void)(dip), 0)
#define ddi_prop_lookup_string(dev, dip, flags, name, value) ((void)(dip), DDI_PROP_NOT_FOUND)
#define ddi_prop_lookup_byte_array(dev, dip, ...) ((void)(dip), DDI_PROP_NOT_FOUND)
#define ddi_prop_lookup_int_array(dev, dip, ...) ((void)(dip), DDI_PROP_NOT_FOUND)
#define ddi_prop_remove_all(dip) ((void)(dip))
#define ddi_prop_free(value) ((void)(value))

/* Soft state: zeroed items of one size, by number. */
struct putnext_soft_state {
	kmutex_t lock;
	size_t size;
	size_t count;
	void **items;
};

PUTNEXT_INLINE int
ddi_soft_state_init(void **handle, size_t size, size_t hint PUTNEXT_UNUSED)
{
	struct putnext_soft_state *state;

	if (handle == NULL || size == 0)
		return (EINVAL);
	*handle = state = kmem_zalloc(sizeof (*state), KM_SLEEP);
	state->size = size;
	return (0);
}

PUTNEXT_INLINE void *
ddi_get_soft_state(void *handle, int item)
{
	struct putnext_soft_state *state = handle;
	void *found;

	mutex_enter(&state->lock);
	found = (size_t)item < state->count ? state->items[item] : NULL;
	mutex_exit(&state->lock);
	return (found);
}

PUTNEXT_INLINE int
ddi_soft_state_zalloc(void *handle, int item)
{
	struct putnext_soft_state *state = handle;
	int outcome = DDI_FAILURE;

	mutex_enter(&state->lock);
	if (item >= 0 && (size_t)item >= state->count) {
		size_t count = 2 * (size_t)item + 1;
		void **items = kmem_zalloc(count * sizeof (*items), KM_SLEEP);

		if (state->count != 0)
			__builtin_memcpy(items, state->items, state->count * sizeof (*items));
		kmem_free(state->items, 0);
		state->items = items;
		state->count = count;
	}
	if (item >= 0 && state->items[item] == NULL) {
		state->items[item] = kmem_zalloc(state->size, KM_SLEEP);
		outcome = DDI_SUCCESS;
	}
	mutex_exit(&state->lock);
	return (outcome);
}

PUTNEXT_INLINE void
ddi_soft_state_free(void *handle, int item)
{
	struct putnext_soft_state *state = handle;

	mutex_enter(&state->lock);
	if ((size_t)item < state->count) {
		kmem_free(state->items[item], state->size);
		state->items[item] = NULL;
	}
	mutex_exit(&state->lock);
}

PUTNEXT_INLINE void
ddi_soft_state_fini(void **handle)
{
	struct putnext_soft_state *state = *handle;

	while (state->count > 0)
		kmem_free(state->items[--state->count], state->size);
	kmem_free(state->items, 0);
	kmem_free(state, sizeof (*state));
	*handle = NULL;
}

PUTNEXT_INLINE int ddi_ffs(long mask) { return (__builtin_ffsl(mask)); }
PUTNEXT_INLINE int ddi_fls(long mask) { return (mask == 0 ? 0 : 64 - __builtin_clzl(mask)); }

PUTNEXT_INLINE char *
ddi_strdup(const char *string, int flags)
{
	size_t size = __builtin_strlen(string) + 1;
	char *copy = kmem_alloc(size, flags);

	return (copy == NULL ? NULL : __builtin_memcpy(copy, string, size));
}

PUTNEXT_INLINE void strfree(char *string) { kmem_free(string, __builtin_strlen(string) + 1); }

extern int *putnext_errno(void) __asm__("__errno_location");
extern long putnext_strtol(const char *, char **, int) __asm__("strtol");
extern ulong_t putnext_strtoul(const char *, char **, int) __asm__("strtoul");

/* These give the error, and store the number only if there is none. */
#define PUTNEXT_STRTO(name, type, convert) \
	PUTNEXT_INLINE int name(const char *string, char **end, int base, type *result) { \
		char *stop = (char *)string; \
		type number = (*putnext_errno() = 0, convert(string, &stop, base)); \
		int error = stop == string ? EINVAL : *putnext_errno(); \
		if (end != NULL) \
			*end = stop; \
		if (error == 0) \
			*result = number; \
		return (error); \
	}

PUTNEXT_STRTO(ddi_strtol, long, putnext_strtol)
PUTNEXT_STRTO(ddi_strtoll, longlong_t, putnext_strtol)
PUTNEXT_STRTO(ddi_strtoul, ulong_t, putnext_strtoul)
PUTNEXT_STRTO(ddi_strtoull, u_longlong_t, putnext_strtoul)

#endif
