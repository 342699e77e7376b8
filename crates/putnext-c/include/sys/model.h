/* Data models. Every caller is a native one. */
#ifndef PUTNEXT_SYS_MODEL_H
#define PUTNEXT_SYS_MODEL_H

#include <sys/types.h>

#define DATAMODEL_MASK 0x0ff00000
#define DATAMODEL_NONE 0
#define DATAMODEL_ILP32 0x00100000
#define DATAMODEL_LP64 0x00200000
#define DATAMODEL_NATIVE DATAMODEL_LP64
#define get_udatamodel() DATAMODEL_NATIVE

#define STRUCT_HANDLE(tag, handle) struct { struct tag *ptr; } handle
#define STRUCT_DECL(tag, handle) struct tag handle##_storage; STRUCT_HANDLE(tag, handle)
#define STRUCT_INIT(handle, model) ((void)(model), (handle).ptr = &handle##_storage)
#define STRUCT_SET_HANDLE(handle, model, address) ((void)(model), (handle).ptr = (void *)(address))
#define STRUCT_BUF(handle) ((handle).ptr)
#define STRUCT_SIZE(handle) sizeof (*(handle).ptr)
#define STRUCT_FADDR(handle, field) (&(handle).ptr->field)
#define STRUCT_FGET(handle, field) ((handle).ptr->field)
#define STRUCT_FGETP(handle, field) ((handle).ptr->field)
#define STRUCT_FSET(handle, field, value) ((handle).ptr->field = (value))
#define STRUCT_FSETP(handle, field, value) ((handle).ptr->field = (value))
#define SIZEOF_STRUCT(tag, model) sizeof (struct tag)
#define SIZEOF_PTR(model) sizeof (void *)

#endif
