//! Running Cranelift, on a second thread where there is a second core.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::thread::JoinHandle;

use cranelift_codegen::Context;
use rasher_value::stack;

use crate::code::{Code, Job};
use crate::fork::{self, ProcessLocal};

/// A job, and where its code goes.
type Request = (Job, Sender<Code>);

#[derive(Default)]
pub struct Backend {
    /// Set by the first job for the background, and again by the first after a fork. There may be no thread to have.
    worker: RefCell<Option<ProcessLocal<Option<Rc<Worker>>>>>,
}

struct Worker {
    requests: Sender<Request>,
    thread: JoinHandle<()>,
}

impl Worker {
    /// Linux often wakes a thread on the core of the one that woke it, above all in a virtual machine. The program would
    /// then wait for Cranelift while another core stood idle.
    fn keep_off_this_core(&self) {
        #[cfg(target_os = "linux")]
        // SAFETY: the set is plain bits of the size given, and the handle keeps the thread's identity valid.
        unsafe {
            use std::os::unix::thread::JoinHandleExt;
            let (mut cores, size) = (std::mem::zeroed::<libc::cpu_set_t>(), size_of::<libc::cpu_set_t>());
            if let Ok(own @ ..1024) = usize::try_from(libc::sched_getcpu())
                && !self.thread.is_finished()
                && libc::sched_getaffinity(0, size, &mut cores) == 0
            {
                libc::CPU_CLR(own, &mut cores);
                libc::pthread_setaffinity_np(self.thread.as_pthread_t(), size, &cores);
            }
        }
    }
}

/// A job that has been submitted.
pub struct Ticket(ProcessLocal<Receiver<Code>>);

pub enum Progress {
    Running,
    Finished(Code),
    /// The machine or the system cannot run any code.
    Failed,
    /// The job stayed behind in the parent of this process.
    Lost,
}

impl Ticket {
    pub fn poll(&self) -> Progress {
        match self.0.get().map(Receiver::try_recv) {
            Some(Ok(code)) => Progress::Finished(code),
            Some(Err(TryRecvError::Empty)) => Progress::Running,
            Some(Err(TryRecvError::Disconnected)) => Progress::Failed,
            None => Progress::Lost,
        }
    }

    pub fn wait(&self) -> Progress {
        match self.0.get().map(Receiver::recv) {
            Some(Ok(code)) => Progress::Finished(code),
            Some(Err(_)) => Progress::Failed,
            None => Progress::Lost,
        }
    }
}

impl Backend {
    /// Starts a job. With `waits`, or with one core, it is finished on return.
    pub fn submit(&self, job: Job, waits: bool) -> Ticket {
        let (reply, receiver) = channel();
        match if waits { None } else { self.worker() } {
            Some(worker) => {
                worker.keep_off_this_core();
                // A failed send drops `reply`, which the ticket shows as a failed job.
                drop(worker.requests.send((job, reply)));
            }
            None => stack::with_ample(|| serve((job, reply), &mut Context::new())),
        }
        Ticket(ProcessLocal::new(receiver))
    }

    /// Whether any job has been sent to the background.
    pub fn has_started(&self) -> bool {
        self.worker.borrow().is_some()
    }

    fn worker(&self) -> Option<Rc<Worker>> {
        let mut worker = self.worker.borrow_mut();
        worker.take_if(|worker| worker.get().is_none());
        worker.get_or_insert_with(|| ProcessLocal::new(spawn())).get()?.clone()
    }
}

fn spawn() -> Option<Rc<Worker>> {
    std::thread::available_parallelism().ok().filter(|cores| cores.get() > 1)?;
    // A fork must find the handlers in place before the thread has anything to do.
    fork::watch();
    let (sender, requests) = channel::<Request>();
    let work = move || {
        let mut context = Context::new();
        requests.into_iter().for_each(|request| serve(request, &mut context));
    };
    let thread = std::thread::Builder::new().name("compiler".into()).stack_size(16 << 20).spawn(work).ok()?;
    Some(Rc::new(Worker { requests: sender, thread }))
}

/// A fault in lowering or in Cranelift leaves the code to the interpreter. Tests must not miss one.
fn serve((job, reply): Request, context: &mut Context) {
    let outcome = fork::excluded(|| catch_unwind(AssertUnwindSafe(|| Code::compile(&job, context))));
    debug_assert!(outcome.is_ok(), "this failed to compile:\n{}", job.function);
    if let Ok(Some(code)) = outcome {
        drop(reply.send(code));
    }
}
