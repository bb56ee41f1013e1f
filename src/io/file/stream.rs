//! Pipes and terminals, whose other end may keep a read or a write waiting for ever.

use std::fs::File;
use std::io::{self, Read, Write};

/// A file on which waiting can be interrupted. A regular one never waits, and is passed through.
pub(super) struct Stream {
    file: File,
    may_wait: bool,
    /// If a read is to tell of a pause, by the error `WouldBlock`: whether the last one brought anything.
    has_flowed: Option<bool>,
}

/// A reader that waits out the pauses of a live one.
pub(super) struct Patient<R>(pub R);

impl<R: Read> Read for Patient<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                read => return read,
            }
        }
    }
}

impl Stream {
    pub fn new(file: File) -> Self {
        Self { may_wait: !file.metadata().is_ok_and(|found| found.is_file()), file, has_flowed: None }
    }

    pub fn live(self, is_live: bool) -> Self {
        Self { has_flowed: is_live.then_some(false), ..self }
    }

    /// Standard input or output, without the buffer that would hide from the system what is ready.
    #[cfg(unix)]
    pub fn standard(stream: impl std::os::fd::AsFd) -> io::Result<Self> {
        Ok(Self::new(stream.as_fd().try_clone_to_owned()?.into()))
    }

    #[cfg(windows)]
    pub fn standard(stream: impl std::os::windows::io::AsHandle) -> io::Result<Self> {
        Ok(Self::new(stream.as_handle().try_clone_to_owned()?.into()))
    }

    /// An interrupted fit still writes its model, so a writer gives up only on a reader that has stalled.
    fn wait(&self, is_writing: bool) -> io::Result<()> {
        #[cfg(unix)]
        if self.may_wait {
            use rustix::event::{PollFd, PollFlags, Timespec, poll};
            const STALLED: std::time::Duration = std::time::Duration::from_millis(900);
            const NAP: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
            const PAUSE: Timespec = Timespec { tv_sec: 0, tv_nsec: 1_000_000 };
            let (wanted, began) = (if is_writing { PollFlags::OUT } else { PollFlags::IN }, std::time::Instant::now());
            loop {
                let nap = if self.has_flowed == Some(true) { PAUSE } else { NAP };
                let found = poll(&mut [PollFd::new(&self.file, wanted)], Some(&nap));
                if !is_writing || began.elapsed() > STALLED {
                    crate::runtime::heed().map_err(io::Error::other)?;
                }
                if !matches!(found, Ok(0) | Err(rustix::io::Errno::INTR)) {
                    break;
                } else if self.has_flowed.is_some() {
                    return Err(io::ErrorKind::WouldBlock.into());
                }
            }
        }
        Ok(())
    }
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.wait(false).and_then(|()| self.file.read(buffer));
        self.has_flowed = self.has_flowed.map(|_| read.is_ok());
        read
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        /// A pipe that is ready takes this much without waiting.
        const PAGE: usize = 4096;
        let count = if self.may_wait { bytes.len().min(PAGE) } else { bytes.len() };
        self.wait(true).and_then(|()| self.file.write(&bytes[..count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
