// An addon for Node. `apply(source, f, x)` gives `f G x`, where G is the BQN function that the source gives, and f
// and x are a JavaScript function and a number.
#include "bqnffi.h"

// The parts of Node's stable interface that are used, so that the test needs none of its headers.
typedef void *Env, *Js;
int napi_create_function(Env, const char *, size_t, Js (*)(Env, void *), void *, Js *);
int napi_get_cb_info(Env, void *, size_t *, Js *, Js *, void **);
int napi_get_value_string_utf8(Env, Js, char *, size_t, size_t *);
int napi_get_value_double(Env, Js, double *);
int napi_create_double(Env, double, Js *);
int napi_call_function(Env, Js, Js, size_t, const Js *, Js *);

static Env env;
static Js function;

static BQNV call_javascript(BQNV object, BQNV x) {
  Js argument, result;
  double number = -1;
  bqn_free(object);
  napi_create_double(env, bqn_toF64(x), &argument);
  if (!napi_call_function(env, function, function, 1, &argument, &result)) napi_get_value_double(env, result, &number);
  return bqn_makeF64(number);
}

static Js apply(Env own, void *call) {
  Js arguments[3], result, outer = function;
  char source[256];
  double x;
  env = own;
  napi_get_cb_info(env, call, &(size_t){3}, arguments, NULL, NULL);
  napi_get_value_string_utf8(env, arguments[0], source, sizeof source, NULL);
  napi_get_value_double(env, arguments[2], &x);
  function = arguments[1];
  BQNV g = bqn_evalCStr(source), f = bqn_makeBoundFn1(call_javascript, bqn_makeF64(0));
  napi_create_double(env, bqn_toF64(bqn_call2(g, f, bqn_makeF64(x))), &result);
  bqn_free(f), bqn_free(g);
  function = outer;
  return result;
}

Js napi_register_module_v1(Env own, Js exports) {
  napi_create_function(own, "apply", 5, apply, NULL, &exports);
  return exports;
}
