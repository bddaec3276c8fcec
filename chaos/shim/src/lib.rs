//! A library that `LD_PRELOAD` puts between a process and libc, so that the binary under test is the one that ships.
//!
//! It needs `unsafe` because it stands in for C functions, and maps the file through which it is steered. Each stand-in
//! has the contract of the function that it replaces. Without its variables it changes nothing.

#![cfg(target_os = "linux")]

/// The function of this name that the program would have called without the shim.
macro_rules! real {
    ($name:literal as $type:ty) => {{
        use std::sync::atomic::{AtomicPtr, Ordering};
        // Not a `OnceLock`: waiting for one is a call of `syscall`, which is replaced here.
        static ADDRESS: AtomicPtr<libc::c_void> = AtomicPtr::new(std::ptr::null_mut());
        if ADDRESS.load(Ordering::Relaxed).is_null() {
            ADDRESS.store(libc::dlsym(libc::RTLD_NEXT, $name.as_ptr()), Ordering::Relaxed);
        }
        std::mem::transmute::<*mut libc::c_void, $type>(ADDRESS.load(Ordering::Relaxed))
    }};
}

mod clock;
mod control;
mod disk;
mod layout;
