/* Doubly linked lists, whose links lie in the objects. */
#ifndef PUTNEXT_SYS_LIST_H
#define PUTNEXT_SYS_LIST_H

#include <sys/param.h>

typedef struct list_node {
	struct list_node *list_next;
	struct list_node *list_prev;
} list_node_t;

/* A ring, of which the head is a member. */
typedef struct list {
	size_t list_offset;
	list_node_t list_head;
} list_t;

PUTNEXT_INLINE list_node_t *
putnext_node_of(list_t *list, void *object)
{
	return (object == NULL ? &list->list_head : (list_node_t *)((char *)object + list->list_offset));
}

PUTNEXT_INLINE void *
putnext_object_of(list_t *list, list_node_t *node)
{
	return (node == &list->list_head ? NULL : (char *)node - list->list_offset);
}

PUTNEXT_INLINE void
list_create(list_t *list, size_t size PUTNEXT_UNUSED, size_t offset)
{
	list->list_offset = offset;
	list->list_head.list_next = list->list_head.list_prev = &list->list_head;
}

PUTNEXT_INLINE void list_destroy(list_t *list PUTNEXT_UNUSED) {}
PUTNEXT_INLINE void list_link_init(list_node_t *node) { node->list_next = node->list_prev = NULL; }
PUTNEXT_INLINE int list_link_active(list_node_t *node) { return (node->list_next != NULL); }

PUTNEXT_INLINE void *
list_next(list_t *list, void *object)
{
	return (putnext_object_of(list, putnext_node_of(list, object)->list_next));
}

PUTNEXT_INLINE void *
list_prev(list_t *list, void *object)
{
	return (putnext_object_of(list, putnext_node_of(list, object)->list_prev));
}

PUTNEXT_INLINE void *list_head(list_t *list) { return (list_next(list, NULL)); }
PUTNEXT_INLINE void *list_tail(list_t *list) { return (list_prev(list, NULL)); }
PUTNEXT_INLINE int list_is_empty(list_t *list) { return (list_head(list) == NULL); }

PUTNEXT_INLINE void
list_insert_after(list_t *list, void *place, void *object)
{
	list_node_t *before = putnext_node_of(list, place), *node = putnext_node_of(list, object);

	node->list_prev = before;
	node->list_next = before->list_next;
	before->list_next = node->list_next->list_prev = node;
}

PUTNEXT_INLINE void
list_insert_before(list_t *list, void *place, void *object)
{
	list_insert_after(list, list_prev(list, place), object);
}

PUTNEXT_INLINE void list_insert_head(list_t *list, void *object) { list_insert_after(list, NULL, object); }
PUTNEXT_INLINE void list_insert_tail(list_t *list, void *object) { list_insert_before(list, NULL, object); }

PUTNEXT_INLINE void
list_link_replace(list_node_t *old, list_node_t *node)
{
	*node = *old;
	node->list_prev->list_next = node->list_next->list_prev = node;
	list_link_init(old);
}

PUTNEXT_INLINE void
list_remove(list_t *list, void *object)
{
	list_node_t *node = putnext_node_of(list, object);

	node->list_prev->list_next = node->list_next;
	node->list_next->list_prev = node->list_prev;
	list_link_init(node);
}

PUTNEXT_INLINE void *
putnext_list_take(list_t *list, void *object)
{
	if (object != NULL)
		list_remove(list, object);
	return (object);
}

PUTNEXT_INLINE void *list_remove_head(list_t *list) { return (putnext_list_take(list, list_head(list))); }
PUTNEXT_INLINE void *list_remove_tail(list_t *list) { return (putnext_list_take(list, list_tail(list))); }

PUTNEXT_INLINE void
list_move_tail(list_t *to, list_t *from)
{
	void *object;

	while ((object = list_remove_head(from)) != NULL)
		list_insert_tail(to, object);
}

#endif
