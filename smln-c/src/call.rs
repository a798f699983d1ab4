//! What surrounds every call: its threads, its status and its message.

use std::cell::RefCell;
use std::ffi::{CString, c_char, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};
use smln_io::{Error, Result};
use smln_stream::Backend;
use smln_stream::internal::invalid;

/// The call succeeded.
pub const SMLN_OK: c_int = 0;
/// An argument is wrong: a null pointer, a size, or a value that is not finite.
pub const SMLN_INVALID: c_int = 1;
/// Sketches with different settings or lengths were summed.
pub const SMLN_MISMATCH: c_int = 2;
/// It would take more memory than the machine or `ulimit` allows. A sketch may take half of that.
pub const SMLN_MEMORY: c_int = 3;
/// A file cannot be read or written, or is not what it should be.
pub const SMLN_FILE: c_int = 4;
/// A fault in smln itself. Free the handles that the call was given.
pub const SMLN_INTERNAL: c_int = 5;

const MOST_THREADS: usize = 4096;

static POOL: Mutex<Option<Arc<ThreadPool>>> = Mutex::new(None);

thread_local!(static MESSAGE: RefCell<CString> = RefCell::default());

pub(crate) fn backend() -> Arc<dyn Backend> {
    Arc::new(smln_faer::Faer)
}

pub(crate) fn refuse<T>(message: impl Into<String>) -> Result<T> {
    Err(invalid(message).into())
}

/// Runs the body of an exported function, and turns its error or panic into a status and a message.
pub(crate) fn call(body: impl FnOnce() -> Result<()>) -> c_int {
    let (status, message) = match catch_unwind(AssertUnwindSafe(body)) {
        Ok(Ok(())) => return SMLN_OK,
        Ok(Err(error @ Error::Stream(smln_stream::Error::Mismatch { .. }))) => (SMLN_MISMATCH, error.to_string()),
        Ok(Err(error @ Error::Stream(smln_stream::Error::Memory { .. }))) => (SMLN_MEMORY, error.to_string()),
        Ok(Err(error @ (Error::Io { .. } | Error::Format { .. } | Error::Coded { .. }))) => {
            (SMLN_FILE, error.to_string())
        }
        Ok(Err(error)) => (SMLN_INVALID, error.to_string()),
        Err(panic) => {
            let text = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            (SMLN_INTERNAL, format!("a fault in smln: {}", text.unwrap_or("its cause is unknown")))
        }
    };
    // A thread that is ending has nowhere to keep a message.
    let _ = MESSAGE.try_with(|kept| kept.replace(CString::new(message.replace('\0', " ")).unwrap_or_default()));
    status
}

fn new_pool(threads: usize) -> Result<Arc<ThreadPool>> {
    let pool = ThreadPoolBuilder::new().num_threads(threads).build();
    pool.map(Arc::new).or_else(|error| refuse(format!("cannot start threads: {error}")))
}

/// Runs work on the threads that the caller allows.
pub(crate) fn on_threads<R: Send>(work: impl FnOnce() -> Result<R> + Send) -> Result<R> {
    let pool = match &mut *POOL.lock().unwrap_or_else(PoisonError::into_inner) {
        Some(pool) => pool.clone(),
        none => none.insert(new_pool(1)?).clone(),
    };
    pool.install(work)
}

/// Why this thread's last call that failed did so. The text is valid until another fails.
#[unsafe(no_mangle)]
pub extern "C" fn smln_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

/// Sets the threads that later calls work on, for the whole process. At first there is one, and 0 means one for each
/// core. The calling thread waits meanwhile.
#[unsafe(no_mangle)]
pub extern "C" fn smln_set_threads(threads: usize) -> c_int {
    call(|| {
        if threads > MOST_THREADS {
            return refuse(format!("{threads} threads are asked for; the most is {MOST_THREADS}"));
        }
        *POOL.lock().unwrap_or_else(PoisonError::into_inner) = Some(new_pool(threads)?);
        Ok(())
    })
}
