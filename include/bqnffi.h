/* The C interface of Rasher, a runtime for the array language BQN.
 *
 * A host links with -lrasher. A library that •FFI loads needs no linking: the process that loads it has the functions.
 * The bqn_ functions have the names, types and ownership rules of CBQN's. The rasher_ functions are additions.
 *
 * Ownership. Every BQNV that a function returns or writes is the caller's, to be given up exactly once. Only
 * bqn_free, bqn_toF64, bqn_toChar, bqn_makeObjArr and bqn_makeObjVec take over their arguments. A callback, or a
 * function that •FFI calls with the type "a", owns its arguments and gives up its result.
 *
 * Threads. Each thread has an instance of its own. A BQNV may be used and freed only on the thread that got it.
 *
 * Errors. An error in BQN code, or a value of the wrong type, is printed and ends the process with status 1, unless
 * errors are kept: see "Errors" below.
 */
#ifndef RASHER_BQNFFI_H
#define RASHER_BQNFFI_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Define this to put an attribute on every declaration. */
#ifndef BQN_EXP
#define BQN_EXP
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* A handle to any value. Its bits have no meaning to C. */
typedef uint64_t BQNV;

/* Makes this thread's instance, if there is none yet. It is freed when the thread ends, before any handler of atexit.
 * After that, running code or reading a field is an error. */
BQN_EXP void bqn_init(void);

/* ---- Handles ---- */

BQN_EXP void bqn_free(BQNV value);
/* Another handle to the same value. No array is copied. */
BQN_EXP BQNV bqn_copy(BQNV value);
/* •Type: 0 array, 1 number, 2 character, 3 function, 4 1-modifier, 5 2-modifier, 6 namespace. */
BQN_EXP int bqn_type(BQNV value);

/* ---- Running code ---- */

/* The result of a program, which runs in a scope of its own. The source is a BQN string, or a C string in UTF-8. */
BQN_EXP BQNV bqn_eval(BQNV source);
BQN_EXP BQNV bqn_evalCStr(const char *source);

/* F x, and w F x. A value that is neither a function nor a modifier returns itself. */
BQN_EXP BQNV bqn_call1(BQNV f, BQNV x);
BQN_EXP BQNV bqn_call2(BQNV f, BQNV w, BQNV x);

/* A BQN function of one or of two arguments that calls back into C. Each call gets a new handle to `object`.
 * The callback runs on the stack from which BQN was called. */
typedef BQNV (*bqn_boundFn1)(BQNV object, BQNV x);
typedef BQNV (*bqn_boundFn2)(BQNV object, BQNV w, BQNV x);
BQN_EXP BQNV bqn_makeBoundFn1(bqn_boundFn1 callback, BQNV object);
BQN_EXP BQNV bqn_makeBoundFn2(bqn_boundFn2 callback, BQNV object);

/* ---- Numbers and characters ---- */

BQN_EXP BQNV bqn_makeF64(double number);
BQN_EXP BQNV bqn_makeChar(uint32_t code_point);

BQN_EXP double bqn_readF64(BQNV number);
BQN_EXP uint32_t bqn_readChar(BQNV character);

/* These two read the value and then free it. */
BQN_EXP double bqn_toF64(BQNV number);
BQN_EXP uint32_t bqn_toChar(BQNV character);

/* ---- Namespaces ---- */

/* The name is a BQN string, in which case and underscores do not matter. Getting a missing field is an error. */
BQN_EXP bool bqn_hasField(BQNV space, BQNV name);
BQN_EXP BQNV bqn_getField(BQNV space, BQNV name);

/* ---- Making arrays ----
 *
 * The elements are in index order, and are copied. I and F types are numbers, and C types are code points.
 * The Obj functions take over each handle among the elements.
 */

/* A list. */
BQN_EXP BQNV bqn_makeI8Vec(size_t length, const int8_t *elements);
BQN_EXP BQNV bqn_makeI16Vec(size_t length, const int16_t *elements);
BQN_EXP BQNV bqn_makeI32Vec(size_t length, const int32_t *elements);
BQN_EXP BQNV bqn_makeF64Vec(size_t length, const double *elements);
BQN_EXP BQNV bqn_makeC8Vec(size_t length, const uint8_t *elements);
BQN_EXP BQNV bqn_makeC16Vec(size_t length, const uint16_t *elements);
BQN_EXP BQNV bqn_makeC32Vec(size_t length, const uint32_t *elements);
BQN_EXP BQNV bqn_makeObjVec(size_t length, const BQNV *elements);

/* An array with `rank` axes, whose lengths are at `shape`. */
BQN_EXP BQNV bqn_makeI8Arr(size_t rank, const size_t *shape, const int8_t *elements);
BQN_EXP BQNV bqn_makeI16Arr(size_t rank, const size_t *shape, const int16_t *elements);
BQN_EXP BQNV bqn_makeI32Arr(size_t rank, const size_t *shape, const int32_t *elements);
BQN_EXP BQNV bqn_makeF64Arr(size_t rank, const size_t *shape, const double *elements);
BQN_EXP BQNV bqn_makeC8Arr(size_t rank, const size_t *shape, const uint8_t *elements);
BQN_EXP BQNV bqn_makeC16Arr(size_t rank, const size_t *shape, const uint16_t *elements);
BQN_EXP BQNV bqn_makeC32Arr(size_t rank, const size_t *shape, const uint32_t *elements);
BQN_EXP BQNV bqn_makeObjArr(size_t rank, const size_t *shape, const BQNV *elements);

/* The string that `size` bytes of UTF-8 encode. */
BQN_EXP BQNV bqn_makeUTF8Str(size_t size, const char *bytes);

/* ---- Reading arrays ---- */

/* The number of axes, and the length of each, for which `out` must have room. */
BQN_EXP size_t bqn_rank(BQNV array);
BQN_EXP void bqn_shape(BQNV array, size_t *out);
/* The number of elements, and the one at a position in index order. */
BQN_EXP size_t bqn_bound(BQNV array);
BQN_EXP BQNV bqn_pick(BQNV array, size_t index);

/* Copies all bqn_bound(array) elements to `out`, however they are stored. One that does not fit is an error. */
BQN_EXP void bqn_readI8Arr(BQNV array, int8_t *out);
BQN_EXP void bqn_readI16Arr(BQNV array, int16_t *out);
BQN_EXP void bqn_readI32Arr(BQNV array, int32_t *out);
BQN_EXP void bqn_readF64Arr(BQNV array, double *out);
BQN_EXP void bqn_readC8Arr(BQNV array, uint8_t *out);
BQN_EXP void bqn_readC16Arr(BQNV array, uint16_t *out);
BQN_EXP void bqn_readC32Arr(BQNV array, uint32_t *out);
BQN_EXP void bqn_readObjArr(BQNV array, BQNV *out);

/* How an array is stored. elt_unk stands for packed bits and for mixed or nested values. The list may grow. */
typedef enum { elt_unk, elt_i8, elt_i16, elt_i32, elt_f64, elt_c8, elt_c16, elt_c32 } BQNElType;
BQN_EXP BQNElType bqn_directArrType(BQNV array);

/* The elements in place, of an array stored in just that type. They may be read until the handle is given up. */
BQN_EXP const int8_t *bqn_directI8(BQNV array);
BQN_EXP const int16_t *bqn_directI16(BQNV array);
BQN_EXP const int32_t *bqn_directI32(BQNV array);
BQN_EXP const double *bqn_directF64(BQNV array);
BQN_EXP const uint8_t *bqn_directC8(BQNV array);
BQN_EXP const uint16_t *bqn_directC16(BQNV array);
BQN_EXP const uint32_t *bqn_directC32(BQNV array);

/* ---- Errors ----
 *
 * Where errors are kept, a function that fails returns zero (the number 0 for a BQNV) and writes nothing, and its
 * error is pending. Until that is taken, evaluations and calls do nothing and return 0, and later errors are dropped.
 * So a sequence of calls needs only one check, at its end.
 *
 * In C code that BQN has called, errors are always kept. One that is still pending when the code returns is raised
 * in the BQN program, where ⎊ can catch it, and the result is freed.
 */

typedef enum {
  rasher_ok,         /* No error is pending. */
  rasher_failed,     /* An ordinary error. */
  rasher_exited,     /* •Exit was called. The message is its status, as a number. */
  rasher_interrupted /* A run was stopped, by rasher_interrupt or by a •_maxTime_ around this code. */
} RasherStatus;

/* Sets whether this thread keeps errors. At first it does not. */
BQN_EXP void rasher_keepErrors(bool keep);

/* Clears the pending error. If there was one, writes the value that •CurrentError would give to `message`, and a
 * string with the message, its place and the calls that led there to `report`. Either may be NULL. */
BQN_EXP RasherStatus rasher_takeError(BQNV *message, BQNV *report);

/* Fails as `message ! 0` does. It returns 0, so that a callback can end with `return rasher_raise(message);`. */
BQN_EXP BQNV rasher_raise(BQNV message);

/* ---- Interrupts ---- */

/* A way to stop the runs of one thread. It may be used and freed on any thread, even after that one has ended. */
typedef struct RasherInterrupter RasherInterrupter;

/* An interrupter for the calling thread. */
BQN_EXP RasherInterrupter *rasher_makeInterrupter(void);
BQN_EXP void rasher_freeInterrupter(RasherInterrupter *interrupter);

/* Makes the evaluation or call in progress fail with rasher_interrupted, which ⎊ does not catch. Returns whether there
 * was one: if not, nothing happens to later ones. It is safe in a signal handler. */
BQN_EXP bool rasher_interrupt(RasherInterrupter *interrupter);

#ifdef __cplusplus
}
#endif

#endif
