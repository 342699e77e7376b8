/* The loading boilerplate of a test module. Define NAME, FLAGS and `info' first. */
#include <sys/conf.h>
#include <sys/modctl.h>

static struct fmodsw fsw = { NAME, &info, FLAGS };
static struct modlstrmod strmod = { &mod_strmodops, "the " NAME " module", &fsw };
static struct modlinkage linkage = { MODREV_1, { (void *)&strmod, NULL } };

int
_init()
{
	return (mod_install(&linkage));
}

int
_fini()
{
	return (mod_remove(&linkage));
}

int
_info(modinfop)
	struct modinfo *modinfop;
{
	return (mod_info(&linkage, modinfop));
}
