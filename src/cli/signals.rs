//! Ctrl-C, a request to terminate, and a hang-up: each stops a study, which then shows what it has.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Once, OnceLock};
use std::time::{Duration, Instant};

/// The exit status that shells give to a command stopped by Ctrl-C.
pub const INTERRUPTED: u8 = 130;
/// Signals this close together are one request: `timeout` sends its own to the process, and then to its group.
const ONE_REQUEST: Duration = Duration::from_millis(500);

static CANCEL: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static HUNG_UP: AtomicBool = AtomicBool::new(false);

pub fn cancel_flag() -> Arc<AtomicBool> {
    CANCEL.clone()
}

pub fn were_received() -> bool {
    CANCEL.load(Relaxed)
}

pub fn was_hung_up() -> bool {
    HUNG_UP.load(Relaxed)
}

/// A second request ends the process at once.
fn request_stop() {
    static FIRST: OnceLock<Instant> = OnceLock::new();
    CANCEL.store(true, Relaxed);
    if FIRST.get_or_init(Instant::now).elapsed() > ONE_REQUEST {
        std::process::exit(INTERRUPTED.into());
    }
}

/// From now on, the signals raise the cancel flag. If that cannot be set up, they end the process as by default.
pub fn catch() {
    static HANDLER: Once = Once::new();
    HANDLER.call_once(install);
}

#[cfg(unix)]
fn install() {
    use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
    // Under `nohup` a hang-up is ignored, and a handler would undo that. Only Linux tells a safe program
    // whether it is, so elsewhere the signal is left alone.
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    let hang_up = ignored.filter(|mask| mask >> (SIGHUP - 1) & 1 == 0).map(|_| SIGHUP);
    let Ok(mut signals) = signal_hook::iterator::Signals::new([SIGINT, SIGTERM].into_iter().chain(hang_up))
    else {
        return;
    };
    std::thread::spawn(move || {
        for signal in signals.forever() {
            HUNG_UP.fetch_or(signal == SIGHUP, Relaxed);
            request_stop();
        }
    });
}

#[cfg(not(unix))]
fn install() {
    _ = ctrlc::set_handler(request_stop);
}
