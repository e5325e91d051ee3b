//! Sleeps that end on time. Tokio's round up by a millisecond or two, which is as long as the gap between frames.

use std::io;
use std::os::fd::{AsFd, AsRawFd, RawFd};

use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use tokio::io::unix::AsyncFd;
use tokio::time::Instant;

use crate::util::shared::Shared;

/// Owns its descriptor for as long as it lives, and knows the moment that it is set for.
struct KernelTimer(TimerFd, Shared<Option<Instant>>);

impl AsRawFd for KernelTimer {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_fd().as_raw_fd()
    }
}

/// The default uses Tokio's clock, which tests can pause.
#[derive(Default)]
pub struct Timer(Option<AsyncFd<KernelTimer>>);

impl Timer {
    #[allow(unsafe_code)]
    pub fn precise() -> Self {
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, TimerFlags::TFD_NONBLOCK | TimerFlags::TFD_CLOEXEC);
        // SAFETY: the descriptor stays open and the same until the `AsyncFd` drops it.
        Self(timer.ok().and_then(|timer| unsafe { AsyncFd::register(KernelTimer(timer, Shared::default())) }.ok()))
    }

    pub async fn sleep_until(&self, end: Instant) {
        if let Some(timer) = &self.0 {
            // On failure the coarse sleep below still keeps the promise of not ending early.
            let _ = sleep_in_kernel(timer, end).await;
        }
        if Instant::now() < end {
            tokio::time::sleep_until(end).await;
        }
    }
}

async fn sleep_in_kernel(timer: &AsyncFd<KernelTimer>, end: Instant) -> io::Result<()> {
    while let Some(left) = end.checked_duration_since(Instant::now()).filter(|left| !left.is_zero()) {
        // Each piece of a reply restarts the wait for the same deadline, so the timer is set only when that changes.
        let KernelTimer(descriptor, set_for) = timer.get_ref();
        if *set_for.lock() != Some(end) {
            descriptor.set(Expiration::OneShot(left.into()), TimerSetTimeFlags::empty())?;
            *set_for.lock() = Some(end);
        }
        timer.readable().await?.clear_ready();
    }
    Ok(())
}
