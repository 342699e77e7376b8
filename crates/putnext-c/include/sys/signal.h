/* Signal numbers: this system's, since programs will receive them. */
#ifndef PUTNEXT_SYS_SIGNAL_H
#define PUTNEXT_SYS_SIGNAL_H

#include <sys/types.h>

#ifndef SIGHUP
#define SIGHUP 1
#define SIGINT 2
#define SIGQUIT 3
#define SIGILL 4
#define SIGTRAP 5
#define SIGABRT 6
#define SIGBUS 7
#define SIGFPE 8
#define SIGKILL 9
#define SIGUSR1 10
#define SIGSEGV 11
#define SIGUSR2 12
#define SIGPIPE 13
#define SIGALRM 14
#define SIGTERM 15
#define SIGCHLD 17
#define SIGCONT 18
#define SIGSTOP 19
#define SIGTSTP 20
#define SIGTTIN 21
#define SIGTTOU 22
#define SIGURG 23
#define SIGXCPU 24
#define SIGXFSZ 25
#define SIGVTALRM 26
#define SIGPROF 27
#define SIGWINCH 28
#define SIGPOLL 29
#define SIGIO SIGPOLL
#define SIGPWR 30
#define SIGSYS 31
#define SIGCLD SIGCHLD
#define SIGIOT SIGABRT
#define NSIG 65
#endif

#define MAXSIG (NSIG - 1)

/* Linux has no status signal. This stand-in, unlike SIGPWR, is ignored by default. */
#define SIGINFO SIGWINCH

#endif
