// Preloaded into Python, this logs each thread's processor time, and how much of that it held Python's lock for.
//
// CPython 3.9 to 3.14 signal one condition on taking that lock, and the one before it in memory on dropping it.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { kMostThreads = 1 << 16 };

static struct Thread {
  clockid_t clock;
  double ended, locked, locked_since;
} threads[kMostThreads];
static int count;
static __thread struct Thread* own;
static pthread_key_t key;
static pthread_cond_t *dropped, *last;
static int (*real_signal)(pthread_cond_t*);
static int (*real_create)(pthread_t*, const pthread_attr_t*, void* (*)(void*), void*);

static double seconds(clockid_t clock) {
  struct timespec time;
  return clock_gettime(clock, &time) ? 0 : time.tv_sec + time.tv_nsec / 1e9;
}

static void end(void* thread) { ((struct Thread*)thread)->ended = seconds(CLOCK_THREAD_CPUTIME_ID); }

static void begin(void) {
  own = &threads[__atomic_fetch_add(&count, 1, __ATOMIC_RELAXED) % kMostThreads];
  pthread_getcpuclockid(pthread_self(), &own->clock);
  pthread_setspecific(key, own);
}

__attribute__((constructor)) static void set_up(void) {
  real_signal = dlsym(RTLD_NEXT, "pthread_cond_signal"), real_create = dlsym(RTLD_NEXT, "pthread_create");
  pthread_key_create(&key, end);
  begin();
}

struct Start {
  void *(*run)(void*), *argument;
};

static void* run(void* given) {
  const struct Start start = *(struct Start*)given;
  free(given);
  begin();
  return start.run(start.argument);
}

int pthread_create(pthread_t* thread, const pthread_attr_t* attributes, void* (*work)(void*), void* argument) {
  struct Start* start = malloc(sizeof *start);
  *start = (struct Start){work, argument};
  return real_create(thread, attributes, run, start);
}

int pthread_cond_signal(pthread_cond_t* condition) {
  // The first such pair of signals is Python's own, as it starts.
  if (!dropped && last && (char*)condition - (char*)last == sizeof *last + sizeof(pthread_mutex_t)) dropped = last;
  if (!dropped) last = condition;
  else if (own && condition == dropped) own->locked += seconds(CLOCK_THREAD_CPUTIME_ID) - own->locked_since;
  else if (own && (char*)condition - (char*)dropped == sizeof *last + sizeof(pthread_mutex_t))
    own->locked_since = seconds(CLOCK_THREAD_CPUTIME_ID);
  return real_signal(condition);
}

// Writes each thread's time and its time under the lock, the first thread first. Returns their number, or 0 if
// the lock has not been found.
int thread_times(double* times, int room) {
  int k = 0;
  for (; dropped && k < count && k < room; ++k)
    times[2 * k] = threads[k].ended ? threads[k].ended : seconds(threads[k].clock), times[2 * k + 1] = threads[k].locked;
  return k;
}
