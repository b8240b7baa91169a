//go:build withc

package main

// #include <pthread.h>
// extern void stuck(void);
// static void *run(void *unused) { stuck(); return 0; }
// void callBack(int onNewThread) {
// 	pthread_t thread;
// 	if (onNewThread) pthread_create(&thread, 0, run, 0); else stuck();
// }
import "C"
