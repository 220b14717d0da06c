// Functions for the tests of •FFI.
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "bqnffi.h"

#define SAME(name, type) type same_##name(type x) { return x; }
SAME(i8, int8_t) SAME(i16, int16_t) SAME(i32, int32_t) SAME(i64, int64_t)
SAME(u8, uint8_t) SAME(u16, uint16_t) SAME(u32, uint32_t) SAME(u64, uint64_t)
SAME(f32, float) SAME(f64, double) SAME(pointer, void *)

typedef struct { int8_t tag; double weight; } Pair;
typedef struct { Pair pair; int16_t counts[3]; } Nested;
typedef struct { float x, y; } Point;
typedef struct { int32_t *data; uint64_t length; } Slice;
SAME(pair, Pair) SAME(nested, Nested) SAME(point, Point)

// More of each kind than there are registers for.
double digits(int8_t a, float b, int16_t c, double d, int32_t e, int64_t f, uint8_t g, uint16_t h, uint32_t i) {
  double all[] = {a, b, c, d, e, f, g, h, i}, number = 0;
  for (int k = 0; k < 9; k++) number = 10 * number + all[k];
  return number;
}

int32_t subtract(int32_t a, int32_t b) { return a - b; }

int64_t sum(const int32_t *data, uint64_t length) {
  int64_t total = 0;
  while (length--) total += *data++;
  return total;
}

int64_t sum_slice(Slice slice) { return sum(slice.data, slice.length); }
uint64_t total_length(const char **strings) { return strlen(strings[0]) + strlen(strings[1]); }

int32_t increment(int32_t *data, uint64_t length) {
  while (length--) ++*data++;
  return 7;
}

void exchange(int32_t *a, int32_t *b) { int32_t old = *a; *a = *b; *b = old; }
void halve(Pair *pair) { pair->weight /= 2; }
void greet(void) { printf("from C\n"); }

Pair *pairs(void) {
  static Pair table[] = {{1, 1.5}, {2, 2.5}, {3, 3.5}};
  return table;
}

void find_pairs(Pair **out) { *out = pairs(); }
void *null(void) { return 0; }

// These work on values, with the functions of the process that has loaded them.
BQNV evaluate(const char *source) { return bqn_evalCStr(source); }
double first_number(BQNV list) {
  double first = bqn_toF64(bqn_pick(list, 0));
  bqn_free(list);
  return first;
}

static BQNV announce(BQNV f, BQNV x) {
  printf("before\n");
  BQNV result = bqn_call1(f, x);
  printf("after\n");
  bqn_free(f), bqn_free(x);
  return result;
}

BQNV announced(BQNV f) {
  BQNV result = bqn_makeBoundFn1(announce, f);
  bqn_free(f);
  return result;
}

BQNV call(BQNV f, BQNV x) {
  BQNV result = bqn_call1(f, x);
  bqn_free(f), bqn_free(x);
  return result;
}

typedef struct { BQNV value; uint64_t number; } Tagged;
SAME(tagged, Tagged)

void keep_all(BQNV *values) { (void)values; }

BQNV evaluate_late(void) {
  usleep(200000);
  return bqn_evalCStr("1");
}
