//! Clocks that drift, a wall clock that jumps, and a boot-time clock in slow motion.

use std::sync::{Mutex, MutexGuard, PoisonError};

use libc::{c_int, c_long, c_void, clockid_t, timespec, timeval};

use crate::control;
use crate::layout::{BENT_BOOT_TIME, BENT_MONOTONIC, BENT_WALL, DRIFT_PERMILLE, JUMP_LOG2_S, LEASE_STRETCH};

const SECOND_NS: i64 = 1_000_000_000;
/// Each with the switch that says that it has been read.
const CLOCKS: [(clockid_t, usize); 3] = [
    (libc::CLOCK_REALTIME, BENT_WALL),
    (libc::CLOCK_MONOTONIC, BENT_MONOTONIC),
    (libc::CLOCK_BOOTTIME, BENT_BOOT_TIME),
];

/// What a clock has gained so far. It keeps that when its rate changes, and so never goes back.
struct Drift {
    read_at_ns: i64,
    gained_ns: i64,
}

#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(clock: clockid_t, time: *mut timespec) -> c_int {
    // SAFETY: the type is that of libc's function, and the caller vouches for `time`.
    unsafe {
        let real = real!(c"clock_gettime" as unsafe extern "C" fn(clockid_t, *mut timespec) -> c_int);
        let drift = drift_of(clock);
        let status = real(clock, time);
        let (Some(mut drift), 0) = (drift, status) else { return status };

        let (now_ns, rate) = (nanoseconds(*time), control::get(DRIFT_PERMILLE) as i8);
        if drift.read_at_ns != 0 {
            drift.gained_ns += (now_ns - drift.read_at_ns) * i64::from(rate) / 1000;
        }
        drift.read_at_ns = now_ns;
        let jump = control::get(JUMP_LOG2_S) as i8;
        let wall_s = control::shift_s() + (i64::from(jump.signum()) << jump.unsigned_abs());
        let bent_ns = now_ns + drift.gained_ns;
        *time = split(match clock {
            libc::CLOCK_REALTIME => bent_ns + wall_s * SECOND_NS,
            libc::CLOCK_BOOTTIME => bent_ns / (1 + i64::from(control::get(LEASE_STRETCH))),
            _ => bent_ns,
        });
        if rate != 0 || (jump != 0 && clock == libc::CLOCK_REALTIME) {
            CLOCKS.iter().filter(|(id, _)| *id == clock).for_each(|(_, read)| control::set(*read));
        }
        0
    }
}

/// Node.js reads the wall clock this way. The time zone is obsolete, and is left as it is.
#[unsafe(no_mangle)]
unsafe extern "C" fn gettimeofday(time: *mut timeval, _zone: *mut c_void) -> c_int {
    let mut now = split(0);
    // SAFETY: `now` outlives the call, and the caller vouches for `time` unless it is null.
    unsafe {
        let status = clock_gettime(libc::CLOCK_REALTIME, &raw mut now);
        if status == 0 && !time.is_null() {
            *time = timeval { tv_sec: now.tv_sec, tv_usec: now.tv_nsec / 1000 };
        }
        status
    }
}

/// A timed wait for a futex names a moment on the monotonic clock, which the kernel takes to be the real one.
///
/// libc's function is variadic. On x86-64 and AArch64 Linux, integer arguments are passed alike either way.
#[unsafe(no_mangle)]
unsafe extern "C" fn syscall(
    number: c_long,
    a: c_long,
    b: c_long,
    c: c_long,
    d: c_long,
    e: c_long,
    f: c_long,
) -> c_long {
    // SAFETY: the arguments are passed on as they came, but for a deadline, which outlives the call.
    unsafe {
        let real = real!(c"syscall" as unsafe extern "C" fn(c_long, ...) -> c_long);
        let timed = number == libc::SYS_futex && b as c_int & !libc::FUTEX_PRIVATE_FLAG == libc::FUTEX_WAIT_BITSET;
        if !timed || d == 0 {
            return real(number, a, b, c, d, e, f);
        }
        let gained_ns = drift_of(libc::CLOCK_MONOTONIC).map_or(0, |drift| drift.gained_ns);
        let deadline = split(nanoseconds(*(d as *const timespec)).saturating_sub(gained_ns).max(0));
        real(number, a, b, c, &raw const deadline, e, f)
    }
}

fn drift_of(clock: clockid_t) -> Option<MutexGuard<'static, Drift>> {
    static DRIFTS: [Mutex<Drift>; 3] = [const { Mutex::new(Drift { read_at_ns: 0, gained_ns: 0 }) }; 3];
    Some(DRIFTS[CLOCKS.iter().position(|(id, _)| *id == clock)?].lock().unwrap_or_else(PoisonError::into_inner))
}

fn nanoseconds(time: timespec) -> i64 {
    time.tv_sec.saturating_mul(SECOND_NS).saturating_add(time.tv_nsec)
}

fn split(nanoseconds: i64) -> timespec {
    timespec { tv_sec: nanoseconds.div_euclid(SECOND_NS), tv_nsec: nanoseconds.rem_euclid(SECOND_NS) }
}
