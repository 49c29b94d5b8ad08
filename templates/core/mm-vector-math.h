/* Tells gcc of glibc's vector functions (libmvec, accurate to 4 ulps), which glibc itself declares
 * only under fast-math. Without MM_LIBMVEC a loop that calls one of these is scalar.
 * MM_OLD_LIBMVEC says that the library is older than 2.35, whatever the headers are. */
#ifndef MM_VECTOR_MATH_H
#define MM_VECTOR_MATH_H

#include <math.h>

#if defined(MM_LIBMVEC) && defined(__GLIBC__) && defined(__x86_64__) && !defined(__clang__)

#define MM_VECTOR __attribute__((const, simd("notinbranch"))) double

MM_VECTOR sin(double), cos(double), exp(double), log(double), pow(double, double);

#if __GLIBC_PREREQ(2, 35) && !defined(MM_OLD_LIBMVEC)
MM_VECTOR tan(double), asin(double), acos(double), atan(double), atan2(double, double);
MM_VECTOR sinh(double), cosh(double), tanh(double), asinh(double), acosh(double), atanh(double);
MM_VECTOR expm1(double), log1p(double), erf(double), erfc(double);
#endif

#endif

#endif
