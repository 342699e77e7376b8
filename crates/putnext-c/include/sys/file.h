/* The flags that open and close are given. */
#ifndef PUTNEXT_SYS_FILE_H
#define PUTNEXT_SYS_FILE_H

#include <sys/model.h>

#define FREAD 0x01
#define FWRITE 0x02
#define FNDELAY 0x04
#define FAPPEND 0x08
#define FSYNC 0x10
#define FNONBLOCK 0x80
#define FCREAT 0x100
#define FTRUNC 0x200
#define FEXCL 0x400
#define FNOCTTY 0x800
#define FMODELS DATAMODEL_MASK
#define FILP32 DATAMODEL_ILP32
#define FLP64 DATAMODEL_LP64
#define FNATIVE DATAMODEL_NATIVE
#define FKIOCTL 0x80000000

#ifndef O_RDONLY
#define O_RDONLY 0
#define O_WRONLY 1
#define O_RDWR 2
#define O_NDELAY FNDELAY
#define O_NONBLOCK FNONBLOCK
#define O_EXCL FEXCL
#define O_NOCTTY FNOCTTY
#endif

typedef struct file file_t;

#endif
