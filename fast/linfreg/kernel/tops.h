/* The local peaks of a real error on a filter's grid, and the top of a parabola through each. */

static idx tops(const double *f, const int64_t *band, const double *error, idx count,
                int64_t *places, double *vertices)
{
    idx found = 0;
    for (idx first = 0, last = 0; first < count; first = ++last) {
        while (last + 1 < count && band[last + 1] == band[first]) last++;
        for (idx i = first; i <= last; i++) {
            double sign = (error[i] > 0) - (error[i] < 0), own = sign * error[i];
            if (!(i == first || own > sign * error[i - 1]) ||
                !(own >= sign * error[i + (i < last)]))
                continue;
            places[found] = i;
            vertices[found++] = f[i];
            if (last - first < 2) continue;
            idx m = i + (i == first) - (i == last); /* at an edge the parabola looks inward */
            double left = sign * (error[m] - error[m - 1]) * (f[m + 1] - f[m]);
            double right = sign * (error[m + 1] - error[m]) * (f[m] - f[m - 1]);
            if (!(left > right)) continue;
            double span = left / (left - right) * (f[m + 1] - f[m - 1]);
            double top = f[m - 1] + (f[m] - f[m - 1] + span) / 2;
            vertices[found - 1] = fmin(fmax(top, f[m - 1]), f[m + 1]);
        }
    }
    return found;
}
