/* Notes for lint. */
#ifndef PUTNEXT_SYS_NOTE_H
#define PUTNEXT_SYS_NOTE_H

#include <sys/types.h>

#define NOTE _NOTE

#endif
