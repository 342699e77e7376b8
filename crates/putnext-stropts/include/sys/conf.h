/* Programs include this for FMNAMESZ. */
#include <sys/stropts.h>
