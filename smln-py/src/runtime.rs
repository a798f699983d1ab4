//! Threads and the interpreter: work runs without the GIL, and Python code on the caller's own thread.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, Sender, channel};
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::ThreadPool;
use smln_stream::{Backend, Monitor};

use crate::errors::Fault;

/// How often signals are looked for, and progress is shown.
const TICK: Duration = Duration::from_millis(50);

pub fn backend() -> Arc<dyn Backend> {
    Arc::new(smln_faer::Faer)
}

/// A panic elsewhere has been reported already, and is no reason to refuse the lock.
pub fn lock<V>(mutex: &Mutex<V>) -> MutexGuard<'_, V> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

pub fn new_pool(threads: Option<usize>) -> Result<ThreadPool, Fault> {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build();
    pool.map_err(|error| PyRuntimeError::new_err(error.to_string()).into())
}

/// Runs short work without the GIL. Pools are kept by process, because a forked child has none of
/// its parent's threads.
pub fn detached<R: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce() -> Result<R, Fault> + Send,
) -> Result<R, Fault> {
    type Pools = HashMap<(u32, Option<usize>), Arc<ThreadPool>>;
    static POOLS: LazyLock<Mutex<Pools>> = LazyLock::new(Mutex::default);
    let pool = match lock(&POOLS).entry((std::process::id(), threads)) {
        std::collections::hash_map::Entry::Occupied(entry) => entry.get().clone(),
        std::collections::hash_map::Entry::Vacant(entry) => entry.insert(Arc::new(new_pool(threads)?)).clone(),
    };
    py.detach(|| pool.install(work))
}

/// [`lock`], which lets other Python threads run while it waits.
pub fn lock_attached<'a, V>(py: Python<'_>, shared: &'a Mutex<V>) -> MutexGuard<'a, V> {
    pyo3::sync::MutexExt::lock_py_attached(shared, py).unwrap_or_else(PoisonError::into_inner)
}

/// Runs short work on a shared value. The lock is taken outside the pool, where waiting for it
/// cannot hold up the thread that has it.
pub fn detached_with<V: Send, R: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    shared: &Mutex<V>,
    work: impl FnOnce(&mut V) -> Result<R, Fault> + Send,
) -> Result<R, Fault> {
    let value = &mut *lock_attached(py, shared);
    detached(py, threads, || work(value))
}

type PythonCall = Box<dyn FnOnce(Python<'_>) + Send>;

/// The way back from long work to the thread that called it.
pub struct Caller {
    calls: Sender<PythonCall>,
    state: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    interrupted: AtomicBool,
    progress: Mutex<Option<(usize, u64, Option<u64>)>>,
}

impl Caller {
    /// Runs Python code on the calling thread, where generators, database handles and Ctrl-C expect it.
    pub fn ask<R: Send + 'static>(
        &self,
        call: impl FnOnce(Python<'_>) -> PyResult<R> + Send + 'static,
    ) -> smln_stream::Result<R> {
        let (answer, answered) = channel();
        let sent = self.calls.send(Box::new(move |py| drop(answer.send(call(py)))));
        let outcome = sent.ok().and_then(|()| answered.recv().ok()).ok_or(smln_stream::Error::Interrupted)?;
        outcome.map_err(|error| smln_stream::Error::Source(Box::new(error)))
    }
}

impl Monitor for Caller {
    fn progress(&self, pass: usize, done: u64, total: Option<u64>) {
        *lock(&self.state.progress) = Some((pass, done, total));
    }

    fn is_interrupted(&self) -> bool {
        self.state.interrupted.load(Ordering::Relaxed)
    }
}

/// Runs long work on a pool of its own, while this thread runs its calls, shows its progress and
/// watches for Ctrl-C.
pub fn supervise<R: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    show: Option<Py<PyAny>>,
    work: impl FnOnce(&Caller) -> Result<R, Fault> + Send,
) -> Result<R, Fault> {
    let (calls, inbox) = channel::<PythonCall>();
    let state = Arc::<Shared>::default();
    let pool = new_pool(threads)?;
    let caller = Caller { calls, state: state.clone() };
    let inbox = Mutex::new(inbox);
    std::thread::scope(|scope| {
        let worker = scope.spawn(move || pool.install(|| work(&caller)));
        let mut raised = None;
        loop {
            let message = py.detach(|| lock(&inbox).recv_timeout(TICK));
            if raised.is_none() {
                let progress = lock(&state.progress).take();
                let shown =
                    show.as_ref().zip(progress).map_or(Ok(()), |(show, progress)| show.call1(py, progress).map(drop));
                raised = shown.and_then(|()| py.check_signals()).err();
                state.interrupted.store(raised.is_some(), Ordering::Relaxed);
            }
            match message {
                Ok(call) if raised.is_none() => call(py),
                Err(RecvTimeoutError::Disconnected) => break,
                _ => {}
            }
        }
        let outcome = py.detach(|| worker.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        raised.map_or(outcome, |error| Err(error.into()))
    })
}
