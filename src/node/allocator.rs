//! The allocator, and returning its spare memory to the system.

use std::time::Duration;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const INTERVAL: Duration = Duration::from_secs(1);

/// A job that never returns. mimalloc gives freed memory back only while it is being asked for more, so a node that
/// fell idle would keep all that its last password hash, snapshot or sweep had freed.
pub async fn give_back() {
    loop {
        tokio::time::sleep(INTERVAL).await;
        // SAFETY: it takes no pointer, and may be called from any thread at any time.
        #[expect(unsafe_code, reason = "the allocator has no safe binding for this")]
        unsafe {
            libmimalloc_sys::mi_collect(false);
        }
    }
}
