/* What programs use from this header is in the one below. */
#include <sys/stropts.h>
