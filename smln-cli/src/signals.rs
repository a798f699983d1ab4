//! Ctrl-C, and the SIGTERM that batch schedulers send. Either stops the work at its next block.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

static STOP: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static HAD_CTRL_C: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static NOTHING_TO_SAVE: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static LATEST: LazyLock<Arc<AtomicUsize>> = LazyLock::new(|| Arc::new(AtomicUsize::new(SIGINT as usize)));

/// As a shell reports a process that the signal ended.
fn status_for(signal: i32) -> i32 {
    128 + signal
}

/// A signal whose handler cannot be set keeps its usual effect.
pub fn listen() -> std::io::Result<()> {
    // A second Ctrl-C ends the process at once. A second SIGTERM does not, since `timeout` sends two.
    flag::register_conditional_shutdown(SIGINT, status_for(SIGINT), HAD_CTRL_C.clone())?;
    flag::register(SIGINT, HAD_CTRL_C.clone())?;
    flag::register_conditional_shutdown(SIGTERM, status_for(SIGTERM), NOTHING_TO_SAVE.clone())?;
    for signal in [SIGINT, SIGTERM] {
        flag::register_usize(signal, LATEST.clone(), signal as usize)?;
        flag::register(signal, STOP.clone())?;
    }
    // With a handler, a write past `ulimit -f` fails as any other does, and its file is removed.
    #[cfg(unix)]
    flag::register(signal_hook::consts::SIGXFSZ, Arc::default())?;
    Ok(())
}

/// Runs work that may wait on a pipe for ever, and that SIGTERM may end at once.
pub fn with_nothing_to_save<R>(work: impl FnOnce() -> R) -> R {
    NOTHING_TO_SAVE.store(true, Ordering::Relaxed);
    let outcome = work();
    NOTHING_TO_SAVE.store(false, Ordering::Relaxed);
    outcome
}

/// The flag that either signal sets.
pub fn stop() -> Arc<AtomicBool> {
    STOP.clone()
}

pub fn was_interrupted() -> bool {
    STOP.load(Ordering::Relaxed)
}

/// The exit status of work that was interrupted.
pub fn interrupted_status() -> u8 {
    status_for(LATEST.load(Ordering::Relaxed) as i32) as u8
}
