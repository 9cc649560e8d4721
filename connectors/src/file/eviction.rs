//! Keeps a long output from filling the page cache.
//!
//! Nothing here reads it again, and its pages would push out those of a broker on the same machine.
//! A virtual machine may also take far longer to supply a fresh page than to reuse one. The contents
//! and their durability do not depend on this, so its failures are ignored.

use std::fs::File;
use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::thread;

/// The latest bytes, which stay cached for a program that follows the file.
const KEPT: u64 = 256 << 20;
/// The bytes that are sent to the disk at a time. On a slow disk, the process's exit may wait for them.
const STRIDE: u64 = 16 << 20;

/// Evicts all but the end of a file, on a thread of its own, so that no write waits for the disk.
pub(super) struct Evictor {
    length: u64,
    lengths: Option<Sender<u64>>,
}

impl Evictor {
    /// For a file that starts at this `length`.
    pub(super) fn new(length: u64) -> Evictor {
        Evictor { length, lengths: None }
    }

    /// Notes that the `file` has grown by so many `bytes`.
    pub(super) fn grow(&mut self, file: &File, bytes: usize) {
        let strides = self.length / STRIDE;
        self.length += bytes as u64;
        if self.length / STRIDE > strides && self.length >= KEPT + STRIDE {
            self.lengths.get_or_insert_with(|| start(file)).send(self.length).ok();
        }
    }
}

fn start(file: &File) -> Sender<u64> {
    let (sender, lengths) = channel();
    if let Ok(file) = file.try_clone() {
        thread::Builder::new().spawn(move || follow(&lengths, |end| evict(&file, end))).ok();
    }
    sender
}

/// Has the file evicted up to each stride in turn. It stops as soon as the writer has gone.
fn follow(lengths: &Receiver<u64>, mut evict: impl FnMut(u64)) {
    let (mut end, mut length) = (0, 0);
    loop {
        let news = match end + STRIDE + KEPT <= length {
            true => lengths.try_recv(),
            false => lengths.recv().map_err(TryRecvError::from),
        };
        match news {
            Ok(latest) => length = latest,
            Err(TryRecvError::Empty) => {
                end += STRIDE;
                evict(end);
            }
            Err(TryRecvError::Disconnected) => return,
        }
    }
}

/// Drops the pages before the `end` that are on the disk, and starts to write the others, which a
/// later call then drops.
#[cfg(target_os = "linux")]
fn evict(file: &File, end: u64) {
    rustix::fs::fadvise(file, 0, std::num::NonZeroU64::new(end), rustix::fs::Advice::DontNeed).ok();
}

#[cfg(not(target_os = "linux"))]
fn evict(_file: &File, _end: u64) {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_goes_a_stride_at_a_time_and_spares_the_end() {
        let ((sender, lengths), (report, ends)) = (channel(), channel());
        let follower = thread::spawn(move || follow(&lengths, |end| report.send(end).unwrap()));
        sender.send(KEPT + 2 * STRIDE + 5).unwrap();
        assert_eq!(Vec::from_iter(ends.iter().take(2)), [STRIDE, 2 * STRIDE]);
        sender.send(KEPT + 4 * STRIDE - 1).unwrap();
        assert_eq!(ends.recv(), Ok(3 * STRIDE));
        drop(sender);
        follower.join().unwrap();
        assert_eq!(ends.iter().count(), 0);
    }

    #[test]
    fn a_backlog_is_given_up_when_the_writer_goes() {
        let (sender, lengths) = channel();
        sender.send(KEPT + 100 * STRIDE).unwrap();
        let (mut sender, mut calls) = (Some(sender), 0);
        follow(&lengths, |_| (sender, calls) = (None, calls + 1));
        assert_eq!((sender.is_none(), calls), (true, 1));
    }

    #[test]
    fn only_a_long_file_gets_a_thread() {
        let (file, mut evictor) = (tempfile::tempfile().unwrap(), Evictor::new(STRIDE));
        evictor.grow(&file, KEPT as usize - 1);
        assert!(evictor.lengths.is_none());
        evictor.grow(&file, 1);
        assert!(evictor.lengths.is_some());
    }
}
