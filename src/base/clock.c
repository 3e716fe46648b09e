#include "postern/base/clock.h"

#include <ctype.h>
#include <stdatomic.h>
#include <time.h>

static _Atomic int64_t stopped_at;

int64_t clock_now(void)
{
    struct timespec now;
    int64_t stopped = stopped_at;

    if (stopped)
        return stopped;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * SECONDS + now.tv_nsec / 1000000;
}

void clock_set(int64_t instant)
{
    stopped_at = instant;
}

int64_t clock_elapsed_us(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

static void put_digits(char *at, int width, int value)
{
    while (width--) {
        at[width] = (char)('0' + value % 10);
        value /= 10;
    }
}

/* gmtime_r takes a lock that all threads share, and most instants fall on a few days. */
static const char *date_of(int64_t day)
{
    static _Thread_local struct date {
        int64_t day;
        char text[sizeof "0000-00-00"];
    } recent[16];
    struct date *date = &recent[(uint64_t)day % COUNT(recent)];
    time_t seconds = day * (DAYS / SECONDS);
    struct tm t;

    if (*date->text && date->day == day)
        return date->text;
    if (!gmtime_r(&seconds, &t) || t.tm_year < -1900)
        return NULL;
    *date = (struct date){day, "0000-00-00"};
    put_digits(date->text, 4, t.tm_year + 1900);
    put_digits(date->text + 5, 2, t.tm_mon + 1);
    put_digits(date->text + 8, 2, t.tm_mday);
    return date->text;
}

const char *time_format(int64_t instant)
{
    const int64_t day_length = DAYS / SECONDS, seconds = instant / SECONDS;
    int64_t of_day = (seconds % day_length + day_length) % day_length;
    const char *date = date_of((seconds - of_day) / day_length);
    char *text = copy("0000-00-00T00:00:00Z");

    if (!date)
        return text;
    memcpy(text, date, sizeof "0000-00-00" - 1);
    put_digits(text + 11, 2, (int)(of_day / 3600));
    put_digits(text + 14, 2, (int)(of_day / 60 % 60));
    put_digits(text + 17, 2, (int)(of_day % 60));
    return text;
}

/* Takes `width` digits up to `max`, and then one of the characters in `then`, if it has any. */
static bool take_number(const char **at, int width, int max, const char *then, int *value)
{
    for (*value = 0; width--; ++*at) {
        if (!isdigit((unsigned char)**at))
            return false;
        *value = *value * 10 + (**at - '0');
    }
    if (*then && (!**at || !strchr(then, *(*at)++)))
        return false;
    return *value <= max;
}

static bool parse_offset(const char *at, int64_t *offset)
{
    int sign = *at == '-' ? -1 : 1, hours, minutes;

    *offset = 0;
    if (*at == 'Z' || *at == 'z')
        return !at[1];
    if (*at != '+' && *at != '-')
        return false;
    at++;
    if (!take_number(&at, 2, 23, ":", &hours) || !take_number(&at, 2, 59, "", &minutes))
        return false;
    *offset = sign * (hours * HOURS + minutes * MINUTES);
    return !*at;
}

bool time_parse(const char *text, int64_t *instant)
{
    struct tm t = {0};
    int year, month, day, second;
    int64_t fraction = 0, offset;

    if (!take_number(&text, 4, 9999, "-", &year) || !take_number(&text, 2, 12, "-", &month) ||
        !take_number(&text, 2, 31, "Tt ", &day) || !take_number(&text, 2, 23, ":", &t.tm_hour) ||
        !take_number(&text, 2, 59, ":", &t.tm_min) || !take_number(&text, 2, 60, "", &second))
        return false;
    if (text[0] == '.' && isdigit((unsigned char)text[1])) {
        text++;
        for (int64_t unit = 100; isdigit((unsigned char)*text); unit /= 10)
            fraction += (*text++ - '0') * unit;
    }
    if (!parse_offset(text, &offset))
        return false;

    t.tm_year = year - 1900;
    t.tm_mon = month - 1;
    t.tm_mday = day;
    *instant = (timegm(&t) + second) * SECONDS + fraction - offset;
    /* timegm carries an impossible date over into the next month. */
    return t.tm_mon == month - 1 && t.tm_mday == day;
}
