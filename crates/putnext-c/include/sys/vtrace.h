/* Trace points, which do nothing. */
#ifndef PUTNEXT_SYS_VTRACE_H
#define PUTNEXT_SYS_VTRACE_H

/* Arguments are dropped unseen, so the names of facilities and tags need no definition. */
#define TRACE_0(...)
#define TRACE_1(...)
#define TRACE_2(...)
#define TRACE_3(...)
#define TRACE_4(...)
#define TRACE_5(...)
#define DTRACE_PROBE(...)
#define DTRACE_PROBE1(...)
#define DTRACE_PROBE2(...)
#define DTRACE_PROBE3(...)
#define DTRACE_PROBE4(...)
#define DTRACE_PROBE5(...)
#define DTRACE_PROBE6(...)
#define DTRACE_PROBE7(...)

#endif
