package cli

// Built with cgo, the engine's cache comes from malloc. glibc gives threads arenas of
// their own, each of which keeps the most that it has ever held, and so the cache
// would take up to twice its size. This runs before the Go runtime starts a thread.

/*
#include <malloc.h>
#include <stdlib.h>

__attribute__((constructor)) static void share_one_arena(void) {
#ifdef M_ARENA_MAX
	if (getenv("MALLOC_ARENA_MAX") == NULL) {
		mallopt(M_ARENA_MAX, 1);
	}
#endif
}
*/
import "C"
