/* A header that a module shares with programs may use this name. */
#include <sys/termio.h>
