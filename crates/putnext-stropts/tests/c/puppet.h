/* The I_STR commands of puppet.c. */
enum { RAISE = 100, SET_OPTIONS, LEAST_SIZE, IGNORE, OPENS, LAST_LINK, REFUSE_LINKS };

struct order {
	int type;
	int flags;
	int len;
	char bytes[8];
};
