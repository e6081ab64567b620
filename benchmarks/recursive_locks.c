// Debian's exonerate 2.4.0 hangs under --exhaustive, taking a lock that it already holds.
// Preloading this makes its locks recursive.
#include <pthread.h>

int pthread_mutex_init(pthread_mutex_t* mutex, const pthread_mutexattr_t* attributes) {
  *mutex = (pthread_mutex_t)PTHREAD_RECURSIVE_MUTEX_INITIALIZER_NP;
  return 0;
}
