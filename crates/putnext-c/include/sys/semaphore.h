/* What modules use from this header is in the one below. */
#include <sys/ksynch.h>
