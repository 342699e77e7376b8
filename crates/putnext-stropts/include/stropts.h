/* POSIX's name for the header below. */
#include <sys/stropts.h>
