// A host that forks after its instance has started threads. It prints "done" if the child is as able as its parent.
#define _GNU_SOURCE
#include <assert.h>
#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bqnffi.h"

// Only a test that is failing takes this many seconds.
#define PATIENCE 240

static double number(const char *source) { return bqn_toF64(bqn_evalCStr(source)); }
static double call(BQNV f) { return bqn_toF64(bqn_call1(f, bqn_makeF64(0))); }

// The lines that have this text, in the files that match a pattern.
static int count_lines(const char *pattern, const char *text) {
  glob_t paths;
  assert(!glob(pattern, 0, NULL, &paths));
  int count = 0;
  for (size_t i = 0; i < paths.gl_pathc; i++) {
    FILE *file = fopen(paths.gl_pathv[i], "r");
    for (char line[512]; file && fgets(line, sizeof line, file);) count += strstr(line, text) != NULL;
    if (file) fclose(file);
  }
  globfree(&paths);
  return count;
}

// Executable memory that belongs to no file.
static size_t compiled_bytes(void) {
  FILE *maps = fopen("/proc/self/maps", "r");
  size_t total = 0, start, end;
  for (char line[512]; fgets(line, sizeof line, maps);)
    if (strstr(line, " r-xp 00000000 00:00 0") && sscanf(line, "%zx-%zx", &start, &end) == 2) total += end - start;
  fclose(maps);
  return total;
}

// Runs a new loop until it has been compiled. The function is kept, and so is its code.
static void compile(const char *source, double expected) {
  size_t before = compiled_bytes();
  BQNV f = bqn_evalCStr(source);
  while (compiled_bytes() <= before) assert(call(f) == expected);
}

// Runs a loop that is shared between threads until there are workers, if there is a core for one.
static void share(bool has_cores) {
  do assert(number("⊑∧0.5+⌽↕1e6") == 0.5);
  while (has_cores && !count_lines("/proc/self/task/*/comm", "worker"));
}

static pid_t child;

static BQNV split(BQNV object, BQNV x) {
  bqn_free(object), bqn_free(x);
  child = fork();
  alarm(PATIENCE);
  return bqn_makeF64(child == 0);
}

static BQNV log_size(BQNV object, BQNV x) {
  struct stat log;
  bqn_free(object), bqn_free(x);
  assert(!stat("log", &log));
  return bqn_makeF64(log.st_size);
}

static void finish(void) {
  int status;
  if (child == 0) _exit(0);
  assert(waitpid(child, &status, 0) == child && status == 0);
}

// The argument tells whether there is more than one core.
int main(int count, char **arguments) {
  bool has_cores = count > 1 && !strcmp(arguments[1], "true");
  alarm(PATIENCE);
  BQNV random = bqn_evalCStr("{𝕊: •rand.Range 2⋆53}"), seeded = bqn_evalCStr("r←•MakeRand 1 ⋄ {𝕊: r.Range 2⋆53}");
  call(random), compile("{{𝕩+1}⍟1e6 𝕩}", 1e6), share(has_cores);

  int ends[2];
  assert(!pipe(ends));
  child = fork();
  double own[] = {call(random), call(seeded)}, other[2];
  if (child == 0) {
    // A child that queues work for threads that are gone would take all the memory there is.
    alarm(PATIENCE), setrlimit(RLIMIT_DATA, &(struct rlimit){2ul << 30, 2ul << 30});
    assert(write(ends[1], own, sizeof own) == sizeof own);
    compile("{{𝕩+2}⍟1e6 𝕩}", 2e6), share(has_cores);
  } else {
    assert(read(ends[0], other, sizeof other) == sizeof other && own[0] != other[0] && own[1] == other[1]);
  }
  finish();

  // A fork from a callback, under a time limit and with a file's buffer in use. The child then needs a thread of its own
  // to write that buffer: reading the size from C flushes nothing.
  BQNV f = bqn_evalCStr(
      "{𝕊 Split‿Size: h←\"append\" •file.Open \"log\" ⋄ h.WriteChars \"parent \""
      "⋄ Split•_maxTime_ 1e3 @ ? h.WriteChars \"child\" ⋄ ⊢•_while_{12>Size 𝕩} 0 ⋄ h ; 0}");
  BQNV callbacks[] = {bqn_makeBoundFn1(split, bqn_makeF64(0)), bqn_makeBoundFn1(log_size, bqn_makeF64(0))};
  bqn_call1(f, bqn_makeObjVec(2, callbacks));
  finish();
  puts("done");
}
