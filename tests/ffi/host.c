// A host that calls every function of bqnffi.h. It prints "done" if all is well.
#include <assert.h>
#include <pthread.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bqnffi.h"

// Whether the value, which is freed, matches the result of the source.
static bool is(BQNV value, const char *source) {
  BQNV match = bqn_evalCStr("≡"), expected = bqn_evalCStr(source);
  double same = bqn_toF64(bqn_call2(match, value, expected));
  bqn_free(match), bqn_free(expected), bqn_free(value);
  return same == 1;
}

static BQNV string(const char *text) { return bqn_makeUTF8Str(strlen(text), text); }

// Calls the function that the source gives. The argument is freed.
static BQNV apply(const char *source, BQNV x) {
  BQNV f = bqn_evalCStr(source), result = bqn_call1(f, x);
  bqn_free(f), bqn_free(x);
  return result;
}

// Whether an error is pending whose message has this text in it.
static bool failed_with(const char *text) {
  BQNV message;
  if (rasher_takeError(&message, NULL) != rasher_failed) return false;
  return is(apply("{∨´⍷´𝕩}", bqn_makeObjVec(2, (BQNV[]){string(text), message})), "1");
}

static void atoms(void) {
  BQNV number = bqn_makeF64(2.5), character = bqn_makeChar(0x1D569);
  assert(bqn_readF64(number) == 2.5 && bqn_toF64(number) == 2.5);
  assert(bqn_readChar(character) == 0x1D569 && is(bqn_copy(character), "'𝕩'") && bqn_toChar(character) == 0x1D569);

  // A NaN with the bits of a pointer is still a number.
  double nan;
  memset(&nan, 0xFF, sizeof nan);
  assert(is(apply("•Type", bqn_makeF64(nan)), "1") && is(apply("•Type∘⊑", bqn_makeF64Vec(1, &nan)), "1"));

  BQNV each_type = bqn_evalCStr("⟨⟨⟩, 1, 'a', +, ´, ∘, {a⇐1}⟩");
  for (int type = 0; type < 7; type++) {
    BQNV value = bqn_pick(each_type, type);
    assert(bqn_type(value) == type);
    bqn_free(value);
  }
  bqn_free(each_type);
}

#define TYPED(Name, type, code, source, ...)                                                        \
  {                                                                                                 \
    type in[] = {__VA_ARGS__}, out[4];                                                              \
    BQNV list = bqn_make##Name##Vec(4, in), table = bqn_make##Name##Arr(2, (size_t[]){2, 2}, in);   \
    assert(bqn_directArrType(list) == code && !memcmp(bqn_direct##Name(list), in, sizeof in));      \
    bqn_read##Name##Arr(table, out);                                                                \
    assert(!memcmp(in, out, sizeof in) && is(list, source) && is(table, "2‿2⥊" source));            \
    BQNV boxed = bqn_evalCStr("1↓⟨+⟩∾" source);                                                     \
    memset(out, 0, sizeof out);                                                                     \
    bqn_read##Name##Arr(boxed, out);                                                                \
    assert(!memcmp(in, out, sizeof in) && is(bqn_make##Name##Vec(0, NULL), "⟨⟩"));                  \
    bqn_free(boxed);                                                                                \
  }

static void arrays(void) {
  TYPED(I8, int8_t, elt_i8, "¯128‿0‿1‿127", -128, 0, 1, 127)
  TYPED(I16, int16_t, elt_i16, "¯300‿0‿1‿300", -300, 0, 1, 300)
  TYPED(I32, int32_t, elt_i32, "¯7e4‿0‿1‿7e4", -70000, 0, 1, 70000)
  TYPED(F64, double, elt_f64, "¯0.5‿0‿1‿1e300", -0.5, 0, 1, 1e300)
  TYPED(C8, uint8_t, elt_c8, "\"ab×÷\"", 'a', 'b', 0xD7, 0xF7)
  TYPED(C16, uint16_t, elt_c16, "\"ab←↕\"", 'a', 'b', 0x2190, 0x2195)
  TYPED(C32, uint32_t, elt_c32, "\"ab𝕨𝕩\"", 'a', 'b', 0x1D568, 0x1D569)

  // Reading converts, to a narrower type too.
  BQNV bits = bqn_evalCStr("2|↕100"), floats = bqn_makeF64Vec(3, (double[]){1, -2, 3});
  double wide[100];
  int8_t narrow[3];
  bqn_readF64Arr(bits, wide), bqn_readI8Arr(floats, narrow);
  assert(wide[98] == 0 && wide[99] == 1 && narrow[1] == -2);
  bqn_free(bits), bqn_free(floats);

  BQNV nested = bqn_makeObjArr(3, (size_t[]){1, 2, 1}, (BQNV[]){string("é"), bqn_makeF64(3)}), parts[2];
  size_t shape[3];
  bqn_shape(nested, shape), bqn_readObjArr(nested, parts);
  assert(bqn_rank(nested) == 3 && bqn_bound(nested) == 2 && shape[0] == 1 && shape[1] == 2 && shape[2] == 1);
  assert(bqn_directArrType(nested) == elt_unk && is(nested, "1‿2‿1⥊\"é\"‿3"));
  assert(is(bqn_makeObjVec(2, parts), "\"é\"‿3") && is(bqn_makeI32Arr(0, NULL, (int32_t[]){5}), "<5"));
}

static void namespaces(void) {
  BQNV source = string("total⇐↕3 ⋄ hidden←1"), space = bqn_eval(source), yes = string("total"), no = string("hidden");
  assert(bqn_hasField(space, yes) && !bqn_hasField(space, no) && is(bqn_getField(space, yes), "0‿1‿2"));
  bqn_free(source), bqn_free(space), bqn_free(yes), bqn_free(no);
}

static BQNV twice(BQNV f, BQNV x) {
  BQNV once = bqn_call1(f, x), result = bqn_call1(f, once);
  bqn_free(f), bqn_free(x), bqn_free(once);
  return result;
}

static BQNV triple(BQNV object, BQNV w, BQNV x) { return bqn_makeObjVec(3, (BQNV[]){object, w, x}); }

static BQNV refuse(BQNV object, BQNV x) {
  BQNV result = rasher_raise(x);
  bqn_free(object), bqn_free(x);
  return result;
}

static BQNV bound(bqn_boundFn1 callback, const char *source) {
  BQNV object = bqn_evalCStr(source), function = bqn_makeBoundFn1(callback, object);
  bqn_free(object);
  return function;
}

static void callbacks(void) {
  // The loop is long enough to be compiled, and the closure is part of a cycle.
  assert(is(apply("{𝕏⍟3e4 0}", bound(twice, "F←{𝕩<0 ? F 0 ; 𝕩+1} ⋄ F↩F")), "6e4"));
  BQNV tag = string("tag");
  assert(is(apply("{\"w\" 𝕏 \"x\"}", bqn_makeBoundFn2(triple, tag)), "\"tag\"‿\"w\"‿\"x\""));
  bqn_free(tag);

  // Errors pass through C to ⎊, whether or not the host keeps them.
  assert(is(apply("{𝕏⎊•CurrentError 1}", bound(twice, "{⟨𝕩,2⟩!0}")), "1‿2"));
  assert(is(apply("{𝕏⎊•CurrentError \"no\"}", bound(refuse, "0")), "\"no\""));
}

static void errors(void) {
  rasher_keepErrors(true);
  assert(rasher_takeError(NULL, NULL) == rasher_ok);

  BQNV message, report, list = bqn_evalCStr("1‿200");
  assert(bqn_toF64(bqn_evalCStr("\"first\"!0")) == 0 && bqn_toF64(bqn_evalCStr("•Out \"skipped\" ⋄ 1")) == 0);
  assert(rasher_takeError(&message, &report) == rasher_failed && is(message, "\"first\""));
  assert(is(apply("20⊸↑", report), "\"Error: first\n(•BQN):\""));

  bqn_evalCStr("•Exit 7");
  assert(rasher_takeError(&message, NULL) == rasher_exited && bqn_toF64(message) == 7);

  int8_t out[2] = {9, 9};
  bqn_readI8Arr(list, out);
  assert(failed_with("200") && out[0] == 9);
  assert(bqn_readF64(list) == 0 && failed_with("bqn_readF64: The value must be a number"));
  assert(bqn_directC8(list) == NULL && failed_with("bqn_directC8"));
  bqn_pick(list, 2), assert(failed_with("out of range"));
  bqn_makeChar(0x110000), assert(failed_with("code point"));
  bqn_makeC32Vec(1, (uint32_t[]){-1}), assert(failed_with("code point"));
  bqn_makeI8Arr(2, (size_t[]){-1, -1}, out), assert(failed_with("too large"));
  bqn_evalCStr("'\xFF'"), assert(failed_with("UTF-8"));
  bqn_evalCStr("1 2"), assert(failed_with("Two subjects"));
  apply("{1 𝕏 2}", bound(twice, "-")), assert(failed_with("takes one argument"));
  bqn_free(list);
  rasher_keepErrors(false);
}

static void *on_a_thread(void *result) {
  bqn_init();
  *(double *)result = bqn_toF64(bqn_evalCStr("m←⟨⟩•HashMap⟨⟩ ⋄ 0 m.Set m ⋄ +´↕100"));
  return NULL;
}

static void *keep_interrupting(void *interrupter) {
  while (!rasher_interrupt(interrupter)) sched_yield();
  return NULL;
}

static BQNV interrupt_now(BQNV object, BQNV x) {
  RasherInterrupter *interrupter = rasher_makeInterrupter();
  assert(rasher_interrupt(interrupter));
  rasher_freeInterrupter(interrupter), bqn_free(object);
  return x;
}

static void interrupts(void) {
  RasherInterrupter *interrupter = rasher_makeInterrupter();
  assert(!rasher_interrupt(interrupter) && !rasher_interrupt(NULL) && is(bqn_evalCStr("1+1"), "2"));
  rasher_keepErrors(true);
  BQNV endless = bqn_evalCStr("{𝕏⎊0•_while_ 1 0}"), pause = bqn_evalCStr("•Delay∘0.01");
  pthread_t thread;
  assert(!pthread_create(&thread, NULL, keep_interrupting, interrupter));
  bqn_free(bqn_call1(endless, pause));
  assert(rasher_takeError(NULL, NULL) == rasher_interrupted && !pthread_join(thread, NULL));

  BQNV callback = bqn_makeBoundFn1(interrupt_now, bqn_makeF64(0));
  bqn_free(bqn_call1(endless, callback));
  assert(rasher_takeError(NULL, NULL) == rasher_interrupted && is(bqn_evalCStr("1+1"), "2"));
  rasher_keepErrors(false);
  bqn_free(endless), bqn_free(pause), bqn_free(callback), rasher_freeInterrupter(interrupter);
}

static BQNV last_space, last_name;

// The instance is gone by now, which is an error like any other. Values can still be freed.
static void at_exit(void) {
  rasher_keepErrors(true);
  assert(!bqn_hasField(last_space, last_name) && rasher_takeError(NULL, NULL) == rasher_failed);
  assert(bqn_toF64(bqn_evalCStr("1")) == 0 && rasher_takeError(NULL, NULL) == rasher_failed);
  bqn_free(last_space), bqn_free(last_name);
}

// With an argument, it only evaluates that.
int main(int count, char **arguments) {
  bqn_init(), bqn_init();
  if (count > 1) return bqn_toF64(bqn_evalCStr(arguments[1]));
  atoms(), arrays(), namespaces(), callbacks(), errors(), interrupts();

  pthread_t thread;
  double sum = 0;
  assert(!pthread_create(&thread, NULL, on_a_thread, &sum) && !pthread_join(thread, NULL) && sum == 4950);

  last_space = bqn_evalCStr("a⇐1"), last_name = string("a"), atexit(at_exit);
  printf("d"), bqn_free(bqn_evalCStr("•term.OutRaw \"on\"")), printf("e\n");
  return 0;
}
