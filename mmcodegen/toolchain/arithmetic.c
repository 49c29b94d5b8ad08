/* Expressions whose value changes if the compiler departs from IEEE arithmetic in doubles.
 * Operands pass through `hidden`, so the compiler may rewrite a formula but cannot evaluate it. */
#include <float.h>
#include <math.h>
#include <string.h>

static double hidden(double x)
{
    volatile double copy = x;
    return copy;
}

/* By their bits, since == is among the things on trial. */
static int same(double a, double b)
{
    const double x = hidden(a), y = hidden(b);
    return memcmp(&x, &y, sizeof x) == 0;
}

/* Taken in order, each 1 is lost in the first term. In the lanes of a vector they add up. */
static double long_sum(double first)
{
    double terms[256], sum = first;
    for (int i = 0; i < 256; i++) terms[i] = hidden(1);
    for (int i = 0, n = (int)hidden(256); i < n; i++) sum += terms[i];
    return sum;
}

/* What is wrong, to follow the words "the compiler", or "" if nothing is.
 * `was_flushing` says that the process flushed subnormal numbers before it loaded this library. */
__attribute__((visibility("default"))) const char *mm_fault(int may_contract, int was_flushing)
{
    const double one = hidden(1), large = hidden(0x1p60), base = hidden(1.1);
    const double above = hidden(1 + 0x1p-30), below = hidden(1 - 0x1p-30);

    if (sizeof 0.1 != sizeof(double)) return "rounds constants to single precision";
    if (FLT_EVAL_METHOD < 0 || FLT_EVAL_METHOD == 2) return "keeps doubles in a wider format";
    if (!same((one + large) - large, 0) || !same(long_sum(0x1p53), 0x1p53)) return "reorders sums";
    if (!same(hidden(3) / 10, 0.3)) return "multiplies by reciprocals in place of dividing";
    if (!isnan(hidden(NAN))) return "assumes that no value is NaN";
    if (!isinf(hidden(INFINITY))) return "assumes that no value is infinite";
    if (!same(hidden(-hidden(0)) + 0.0, 0)) return "ignores the sign of zero";
    if (!same(pow(base, 29), pow(base, hidden(29)))) return "approximates library functions";
    if (!may_contract && !same(above * below - one, 0)) return "fuses multiplies and adds";

    /* These are the work of start-up code, which runs when the library is loaded. */
    if (!was_flushing && !same(hidden(hidden(DBL_MIN) / 4) * 4, DBL_MIN))
        return "links code that makes the whole process flush subnormal numbers to zero";
#if LDBL_MANT_DIG == 64
    volatile long double sum = one;
    sum += LDBL_EPSILON;
    if (sum == one) return "links code that lowers the whole process's x87 precision";
#endif
    return "";
}
