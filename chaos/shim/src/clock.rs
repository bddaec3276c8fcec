//! Clocks that drift, and a wall clock that jumps.

use std::sync::{Mutex, MutexGuard, PoisonError};

use libc::{c_int, c_long, clockid_t, timespec};

use crate::control;
use crate::layout::{DRIFT_PERMILLE, JUMP_LOG2_S};

const SECOND_NS: i64 = 1_000_000_000;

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

        let now_ns = nanoseconds(*time);
        if drift.read_at_ns != 0 {
            drift.gained_ns += (now_ns - drift.read_at_ns) * i64::from(control::get(DRIFT_PERMILLE) as i8) / 1000;
        }
        drift.read_at_ns = now_ns;
        let jump = control::get(JUMP_LOG2_S) as i8;
        let wall_s = control::shift_s() + (i64::from(jump.signum()) << jump.unsigned_abs());
        *time = split(now_ns + drift.gained_ns + if clock == libc::CLOCK_REALTIME { wall_s * SECOND_NS } else { 0 });
        0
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
    let bent = [libc::CLOCK_REALTIME, libc::CLOCK_MONOTONIC, libc::CLOCK_BOOTTIME];
    Some(DRIFTS[bent.iter().position(|id| *id == clock)?].lock().unwrap_or_else(PoisonError::into_inner))
}

fn nanoseconds(time: timespec) -> i64 {
    time.tv_sec.saturating_mul(SECOND_NS).saturating_add(time.tv_nsec)
}

fn split(nanoseconds: i64) -> timespec {
    timespec { tv_sec: nanoseconds.div_euclid(SECOND_NS), tv_nsec: nanoseconds.rem_euclid(SECOND_NS) }
}
