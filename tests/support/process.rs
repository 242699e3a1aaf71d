//! A child process that does not outlive its test.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{Receiver, channel};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::{PATIENCE, eventually};

pub struct Process {
    child: Child,
    output: Receiver<String>,
    errors: Receiver<String>,
    log: Vec<String>,
}

fn lines_of(stream: impl Read + Send + 'static) -> Receiver<String> {
    let (sender, receiver) = channel();
    let lines = BufReader::new(stream).split(b'\n').map_while(Result::ok);
    std::thread::spawn(move || {
        lines.for_each(|line| _ = sender.send(String::from_utf8_lossy(&line).into_owned()))
    });
    receiver
}

impl Process {
    #[track_caller]
    pub fn start(command: &mut Command) -> Self {
        let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn();
        let mut child = child.unwrap_or_else(|cause| panic!("{command:?}: {cause}; `make test` installs it"));
        let (output, errors) =
            (lines_of(child.stdout.take().unwrap()), lines_of(child.stderr.take().unwrap()));
        Self { child, output, errors, log: Vec::new() }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    pub fn write_line(&mut self, line: &str) {
        writeln!(self.child.stdin.as_mut().unwrap(), "{line}").unwrap();
    }

    /// The next line of standard output.
    #[track_caller]
    pub fn read_line(&mut self) -> String {
        self.output
            .recv_timeout(PATIENCE)
            .unwrap_or_else(|_| panic!("no more output; the log:\n{}", self.log()))
    }

    /// The next line of standard error that has `part` in it.
    #[track_caller]
    pub fn wait_for_log(&mut self, part: &str) -> String {
        while let Ok(line) = self.errors.recv_timeout(PATIENCE) {
            self.log.push(line.clone());
            if line.contains(part) {
                return line;
            }
        }
        panic!("{part:?} was never logged:\n{}", self.log());
    }

    /// Standard error so far.
    pub fn log(&mut self) -> String {
        self.log.extend(self.errors.try_iter());
        self.log.join("\n")
    }

    /// Waits for it to end by itself.
    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually("the process ends", || self.child.try_wait().unwrap().is_some());
        self.log.extend(&self.errors);
        self.child.wait().unwrap()
    }

    /// Sends SIGTERM, after which it must end with success.
    #[track_caller]
    pub fn stop(&mut self) {
        self.signal(Signal::SIGTERM);
        assert!(self.wait().success(), "{}", self.log());
    }
}

/// Kills it with SIGKILL.
impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("log of process {}:\n{}", self.pid(), self.log());
        }
    }
}
