//! Running Cranelift, on a second thread where there is a second core.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};

use cranelift_codegen::Context;
use rasher_value::stack;

use crate::code::{Code, Job};
use crate::fork::{self, ProcessLocal};

/// A job, and where its code goes.
type Request = (Job, Sender<Code>);

#[derive(Default)]
pub struct Backend {
    /// Set by the first job for the background, and again by the first after a fork. There may be no thread to have.
    worker: RefCell<Option<ProcessLocal<Option<Sender<Request>>>>>,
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
            // A failed send drops `reply`, which the ticket shows as a failed job.
            Some(worker) => drop(worker.send((job, reply))),
            None => stack::with_ample(|| serve((job, reply), &mut Context::new())),
        }
        Ticket(ProcessLocal::new(receiver))
    }

    fn worker(&self) -> Option<Sender<Request>> {
        let mut worker = self.worker.borrow_mut();
        worker.take_if(|worker| worker.get().is_none());
        worker.get_or_insert_with(|| ProcessLocal::new(spawn())).get()?.clone()
    }
}

fn spawn() -> Option<Sender<Request>> {
    std::thread::available_parallelism().ok().filter(|cores| cores.get() > 1)?;
    // A fork must find the handlers in place before the thread has anything to do.
    fork::watch();
    let (sender, requests) = channel::<Request>();
    let work = move || {
        let mut context = Context::new();
        requests.into_iter().for_each(|request| serve(request, &mut context));
    };
    std::thread::Builder::new().name("compiler".into()).stack_size(16 << 20).spawn(work).ok().and(Some(sender))
}

/// A fault in lowering or in Cranelift leaves the code to the interpreter. Tests must not miss one.
fn serve((job, reply): Request, context: &mut Context) {
    let outcome = fork::excluded(|| catch_unwind(AssertUnwindSafe(|| Code::compile(&job, context))));
    debug_assert!(outcome.is_ok(), "this failed to compile:\n{}", job.function);
    if let Ok(Some(code)) = outcome {
        drop(reply.send(code));
    }
}
