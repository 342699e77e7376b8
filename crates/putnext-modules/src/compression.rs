//! gzip (RFC 1952), zlib (RFC 1950) and bare deflate (RFC 1951).

use std::task::Poll;

use flate2::{Compress, Decompress, FlushCompress, FlushDecompress, Status};
use putnext_core::{Error, ErrorKind, Message, Module, Queue, Result, Side};

use crate::filter::{Ending, Filter, Transform, delegate_to_filter};

const WINDOW_BITS: u8 = 15;
const GZIP_FIRST_BYTE: u8 = 0x1f;
const OUTPUT_SIZE: std::ops::RangeInclusive<usize> = 1024..=64 * 1024;
/// Roughly what the library allocates for each direction, which it does not report.
const DEFLATE_MEMORY: usize = 384 * 1024;
const INFLATE_MEMORY: usize = 48 * 1024;
/// An empty stored block and gzip's trailer, and the same behind gzip's header.
const LONGEST_MARKER: usize = 13;
const LONGEST_EMPTY_STREAM: usize = 23;

/// Stream compression: it inflates what comes up and deflates what goes down.
///
/// Output is flushed whenever the sender pauses, so the peer can always decode all that was sent.
/// Input is inflated only while there is room, however far it expands (G7).
///
/// To go back to plain bytes, `finish`, read to the end, and pop. The next byte read is the first
/// after the peer's end marker (G2). For gzip that needs [`single`](Self::single).
///
/// ```
/// # use putnext_modules::Compression;
/// let module = Compression::zlib().level(1);
/// ```
#[derive(Debug)]
#[doc(alias = "gzip", alias = "zlib", alias = "deflate")]
pub struct Compression {
    filter: Filter<Coder>,
}

impl Compression {
    /// The format of the `gzip` command. It reads member after member, to the end of input.
    pub fn gzip() -> Self {
        Self::new(Settings::of(Format::Gzip))
    }

    /// Deflate with zlib's header and checksum.
    pub fn zlib() -> Self {
        Self::new(Settings::of(Format::Zlib))
    }

    /// Deflate alone, with no checksum.
    pub fn deflate() -> Self {
        Self::new(Settings::of(Format::Deflate))
    }

    /// Sets the effort, from 0 (store) to 9 (smallest). The default is 6. With any other, the push
    /// fails.
    #[must_use]
    pub fn level(mut self, level: u32) -> Self {
        self.filter.transform.settings.level = level;
        self
    }

    /// Makes gzip end its input after one member, as the other formats always do.
    #[must_use]
    pub fn single(mut self, on: bool) -> Self {
        self.filter.transform.settings.single = on;
        self
    }

    /// Makes the module leave the stream at the peer's end marker, having sent its own, so that
    /// the stream goes on plain both ways. What is sent after `finish` is plain too.
    #[must_use]
    pub fn leave(mut self, on: bool) -> Self {
        self.filter.transform.settings.leave = on;
        self
    }

    fn new(settings: Settings) -> Self {
        let coder = Coder {
            settings,
            inflater: None,
            place: Place::Start,
            offset: 0,
            has_output: false,
            deflater: None,
            output: None,
            unflushed: 0,
        };
        Self {
            filter: Filter::new(settings.format.name(), coder),
        }
    }
}

impl Module for Compression {
    delegate_to_filter!();

    fn open(&mut self, _: &mut Queue) -> Poll<Result<()>> {
        let settings = self.filter.transform.settings;
        if settings.level > 9 {
            let text = format!("the level is from 0 to 9, not {}", settings.level);
            return Poll::Ready(Err(Error::new(ErrorKind::Misuse, text)));
        }
        // A module that was popped can be pushed again.
        *self = Self::new(settings);
        Poll::Ready(Ok(()))
    }

    fn write_put(&mut self, q: &mut Queue, msg: Message) {
        self.filter.write_put(q, msg);
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    Gzip,
    Zlib,
    Deflate,
}

impl Format {
    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zlib => "zlib",
            Self::Deflate => "deflate",
        }
    }
}

#[derive(Clone, Copy, Debug)]
struct Settings {
    format: Format,
    level: u32,
    single: bool,
    leave: bool,
}

impl Settings {
    fn of(format: Format) -> Self {
        Self {
            format,
            level: 6,
            single: false,
            leave: false,
        }
    }
}

/// Where decoding has got to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Start,
    Inside,
    AfterMember,
    /// In the zeros with which tape and block devices fill out a gzip file.
    Padding,
}

/// Each direction's state is made when first needed, since many streams use only one.
#[derive(Debug)]
struct Coder {
    settings: Settings,
    inflater: Option<Decompress>,
    place: Place,
    offset: u64,
    has_output: bool,
    deflater: Option<Compress>,
    output: Option<Message>,
    unflushed: usize,
}

impl Coder {
    fn inflate(&mut self, q: &mut Queue, input: &mut Message) -> Result<bool> {
        let format = self.settings.format;
        let inflater = self.inflater.get_or_insert_with(|| match format {
            Format::Gzip => Decompress::new_gzip(WINDOW_BITS),
            _ => Decompress::new(format == Format::Zlib),
        });
        self.place = Place::Inside;
        let size = output_size(q);
        let mut output = Message::with_capacity(size);
        let before = (inflater.total_in(), inflater.total_out());
        let spare = &mut output.spare_mut()[..size];
        let status = inflater.decompress(input.chunk(), spare, FlushDecompress::None);
        let used = inflater.total_in() - before.0;
        output.commit((inflater.total_out() - before.1) as usize);
        input.advance(used as usize);
        self.offset += used;
        self.has_output = output.len() == size;
        q.count_work(output.len() / 1024 + used as usize / 256);
        if !output.is_empty() {
            output.compact();
            q.put_next(output);
        }
        if status.map_err(|error| self.explain(&error))? != Status::StreamEnd {
            return Ok(false);
        }
        (self.inflater, self.place, self.has_output) = (None, Place::AfterMember, false);
        Ok(format != Format::Gzip || self.settings.single || self.settings.leave)
    }

    fn explain(&self, error: &flate2::DecompressError) -> Error {
        let name = self.settings.format.name();
        Error::protocol(match error.message().unwrap_or("invalid data") {
            _ if error.needs_dictionary().is_some() => {
                "the data needs a preset dictionary, which is not supported".into()
            }
            why if self.offset <= 2 => {
                format!("this is not {name} data ({why}); gzip, zlib and deflate all differ")
            }
            why => format!(
                "the data is damaged at or before byte {}: {why}",
                self.offset
            ),
        })
    }

    fn skip_padding(&mut self, input: &mut Message) -> Result<bool> {
        let zeros = input.chunk().iter().take_while(|&&byte| byte == 0).count();
        if zeros == 0 {
            return Err(Error::protocol(format!(
                "what follows the last member, at byte {}, is not gzip data; to stop after one \
                 member, use `single`",
                self.offset
            )));
        }
        input.advance(zeros);
        self.offset += zeros as u64;
        self.place = Place::Padding;
        Ok(false)
    }

    fn deflate(&mut self, q: &mut Queue, mut bytes: &[u8], flush: FlushCompress) -> Result<()> {
        let Settings { format, level, .. } = self.settings;
        let level = flate2::Compression::new(level);
        let deflater = self.deflater.get_or_insert_with(|| match format {
            Format::Gzip => Compress::new_gzip(level, WINDOW_BITS),
            _ => Compress::new(level, format == Format::Zlib),
        });
        loop {
            let output = self
                .output
                .get_or_insert_with(|| Message::with_capacity(output_size(q)));
            let before = (deflater.total_in(), deflater.total_out());
            let status = deflater
                .compress(bytes, output.spare_mut(), flush)
                .map_err(|error| Error::protocol(format!("compression failed: {error}")))?;
            let used = (deflater.total_in() - before.0) as usize;
            bytes = &bytes[used..];
            q.count_work(used / 128);
            output.commit((deflater.total_out() - before.1) as usize);
            // A full buffer is how the library says that it has more.
            let is_full = output.tailroom() == 0;
            if (is_full || flush != FlushCompress::None)
                && let Some(mut output) = self.output.take().filter(|output| !output.is_empty())
            {
                output.compact();
                q.put_next(output);
            }
            if status == Status::StreamEnd || (!is_full && bytes.is_empty()) {
                return Ok(());
            }
        }
    }
}

impl Transform for Coder {
    fn decode(&mut self, q: &mut Queue, input: &mut Message) -> Result<bool> {
        match (self.place, input.chunk().first()) {
            (Place::Inside, _) | (Place::Start, Some(_)) => self.inflate(q, input),
            (_, None) => Ok(false),
            (Place::AfterMember, Some(&GZIP_FIRST_BYTE)) => self.inflate(q, input),
            _ => self.skip_padding(input),
        }
    }

    fn has_output(&self) -> bool {
        self.has_output
    }

    fn check_end(&self) -> Result<()> {
        if self.place != Place::Inside {
            return Ok(());
        }
        let text = format!(
            "input ended at byte {}, before the end of the compressed data",
            self.offset
        );
        Err(Error::new(ErrorKind::Truncated, text))
    }

    fn is_between_streams(&self) -> bool {
        matches!(self.place, Place::Start | Place::AfterMember)
    }

    fn ignores_rest(&self) -> bool {
        self.settings.single
    }

    fn leaves(&self) -> bool {
        self.settings.leave
    }

    fn encode(&mut self, q: &mut Queue, bytes: &[u8]) -> Result<()> {
        // All but the last few blocks' worth has left the library.
        self.unflushed = (self.unflushed + bytes.len()).min(*OUTPUT_SIZE.end());
        self.deflate(q, bytes, FlushCompress::None)
    }

    fn flush(&mut self, q: &mut Queue) -> Result<()> {
        match std::mem::take(&mut self.unflushed) {
            0 => Ok(()),
            _ => self.deflate(q, &[], FlushCompress::Sync),
        }
    }

    fn finish(&mut self, q: &mut Queue) -> Result<()> {
        q.add_farewell(match self.deflater {
            // The marker shares a message with data, which must not pass for part of it.
            Some(_) if self.unflushed > 0 => 0,
            Some(_) => LONGEST_MARKER,
            None => LONGEST_EMPTY_STREAM,
        });
        self.deflate(q, &[], FlushCompress::Finish)?;
        (self.deflater, self.unflushed) = (None, 0);
        Ok(())
    }

    /// A module that has only ever read leaves without writing, since it may be in a protocol
    /// that compresses one way.
    fn must_finish(&self, ending: Ending) -> bool {
        self.deflater.is_some()
            || match ending {
                Ending::Shutdown => true,
                Ending::Close => self.place == Place::Start,
                Ending::Pop => false,
            }
    }

    fn held(&self, side: Side) -> (usize, usize) {
        match side {
            Side::Read if self.inflater.is_some() => (self.has_output.into(), INFLATE_MEMORY),
            Side::Write if self.deflater.is_some() => (self.unflushed, DEFLATE_MEMORY),
            _ => (0, 0),
        }
    }
}

fn output_size(q: &mut Queue) -> usize {
    let (high, _) = q.water_marks(0);
    high.clamp(*OUTPUT_SIZE.start(), *OUTPUT_SIZE.end())
}
