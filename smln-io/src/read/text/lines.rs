//! Text as numbered lines of fields, however it was saved.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use encoding_rs_io::DecodeReaderBytesBuilder;
use smln_core::Shape;

use crate::error::bad;
use crate::read::sources::sequential::unzipped;

const LONGEST_LINE: usize = 1 << 24;

/// Turns UTF-16 into UTF-8 and drops a byte-order mark. Other bytes pass as they are: numbers are
/// ASCII in every code page.
pub fn decoded<'a>(bytes: impl Read + Send + 'a) -> io::Result<Box<dyn BufRead + Send + 'a>> {
    let mut bytes = BufReader::new(bytes);
    let unmarked = match bytes.fill_buf()? {
        [1..=127, 0, 1..=127, 0, ..] => Some(encoding_rs::UTF_16LE),
        [0, 1..=127, 0, 1..=127, ..] => Some(encoding_rs::UTF_16BE),
        _ => None,
    };
    let decoder = DecodeReaderBytesBuilder::new().encoding(unmarked).utf8_passthru(true).strip_bom(true).build(bytes);
    Ok(Box::new(BufReader::with_capacity(1 << 16, decoder)))
}

/// What stands between the fields of a line.
#[derive(Clone, Copy, PartialEq)]
pub enum Separator {
    Spaces,
    Comma,
    /// As spreadsheets write where decimals have a comma.
    Semicolon,
}

pub struct Lines {
    text: Box<dyn BufRead + Send>,
    line: Vec<u8>,
    number: usize,
    after_return: bool,
    separator: Separator,
}

impl Lines {
    pub fn open(path: &Path) -> io::Result<Self> {
        Ok(Self {
            text: decoded(unzipped(path)?)?,
            line: Vec::new(),
            number: 0,
            after_return: false,
            separator: Separator::Spaces,
        })
    }

    /// Reads up to LF, CRLF or CR; false at the end.
    fn read_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        self.number += 1;
        loop {
            let buffer = self.text.fill_buf()?;
            let skipped = usize::from(std::mem::take(&mut self.after_return) && buffer.starts_with(b"\n"));
            let end = buffer[skipped..].iter().position(|byte| matches!(byte, b'\n' | b'\r')).map(|end| end + skipped);
            self.line.extend(&buffer[skipped..end.unwrap_or(buffer.len())]);
            self.after_return = end.is_some_and(|end| buffer[end] == b'\r');
            let used = end.map_or(buffer.len(), |end| end + 1);
            self.text.consume(used);
            if self.line.len() > LONGEST_LINE {
                return Err(self.fault(format!("it is longer than the limit of {LONGEST_LINE} bytes")));
            }
            if end.is_some() || used == 0 {
                return Ok(end.is_some() || !self.line.is_empty());
            }
        }
    }

    /// The file's very first line, which may be a comment.
    pub fn first_line(path: &Path) -> io::Result<String> {
        let mut lines = Self::open(path)?;
        lines.read_line()?;
        Ok(String::from_utf8_lossy(&lines.line).into())
    }

    /// Goes to the next line that has more than a comment; false at the end.
    pub fn advance(&mut self) -> io::Result<bool> {
        while self.read_line()? {
            self.line
                .truncate(self.line.iter().position(|byte| matches!(byte, b'#' | b'%' | 0x1a)).unwrap_or(usize::MAX));
            if !self.line.is_ascii() {
                // What word processors put for a space and a minus, and the marks of files joined end to end.
                self.line = String::from_utf8_lossy(&self.line)
                    .replace(['\u{a0}', '\u{202f}', '\u{feff}'], " ")
                    .replace('\u{2212}', "-")
                    .into();
            }
            if self.fields().next().is_some() {
                return Ok(true);
            }
        }
        self.line.clear();
        Ok(false)
    }

    pub fn line_number(&self) -> usize {
        self.number
    }

    pub fn separator(&self) -> Separator {
        self.separator
    }

    pub fn starts_with(&self, text: &[u8]) -> bool {
        self.line.starts_with(text)
    }

    /// Takes the separator that the current line has. A comma beside fields with spaces in them is
    /// a decimal one or a part of a title.
    pub fn learn_separator(&mut self) {
        let has_spaced_numbers = |field: &[u8]| {
            let field = field.trim_ascii();
            field.first().is_some_and(u8::is_ascii_digit) && field.iter().any(u8::is_ascii_whitespace)
        };
        self.separator = if self.line.contains(&b';') {
            Separator::Semicolon
        } else if self.line.contains(&b',') && !self.line.split(|&byte| byte == b',').any(has_spaced_numbers) {
            Separator::Comma
        } else {
            Separator::Spaces
        };
    }

    /// Without their quotes, within which nothing separates. Between commas or semicolons a field may be
    /// empty, but none at the end is.
    pub fn fields(&self) -> impl Iterator<Item = &[u8]> {
        let separator = self.separator;
        let separates = move |byte: &u8| match separator {
            Separator::Spaces => byte.is_ascii_whitespace(),
            Separator::Comma => *byte == b',',
            Separator::Semicolon => *byte == b';',
        };
        let end = self.line.iter().rposition(|byte| !separates(byte) && !byte.is_ascii_whitespace() && *byte != b'"');
        let mut is_quoted = false;
        let ends_field = move |byte: &u8| {
            is_quoted ^= *byte == b'"';
            !is_quoted && separates(byte)
        };
        let fields = end.into_iter().flat_map(move |last| self.line[..=last].split(ends_field));
        fields.filter(move |field| separator != Separator::Spaces || !field.is_empty()).map(|field| {
            let field = field.trim_ascii();
            let field = field.strip_prefix(b"\"").unwrap_or(field);
            field.strip_suffix(b"\"").unwrap_or(field).trim_ascii()
        })
    }

    pub fn fault(&self, message: impl std::fmt::Display) -> io::Error {
        bad(format!("line {}: {message}", self.number))
    }

    fn unreadable(&self, field: &[u8], kind: &str) -> io::Error {
        let shown: String = String::from_utf8_lossy(field).chars().take(40).collect();
        let hint = if shown.contains([',', ';']) {
            "; separate all fields alike, and write decimals with a point unless semicolons separate them"
        } else {
            ""
        };
        self.fault(format!("{shown:?} is not {kind}{hint}"))
    }

    /// A number, with Fortran's exponent letter too.
    pub fn number(&self, field: &[u8]) -> io::Result<f64> {
        let comma = if self.separator == Separator::Semicolon { "." } else { "," };
        let respelled = |text: &str| text.replace(['d', 'D'], "e").replace(',', comma).parse();
        let parsed = str::from_utf8(field).ok().and_then(|text| text.parse().or_else(|_| respelled(text)).ok());
        parsed.ok_or_else(|| self.unreadable(field, "a number"))
    }

    /// A count or an index, which `numpy.savetxt` writes as a float.
    pub fn whole_number(&self, field: &[u8]) -> io::Result<usize> {
        let limit = Shape::MAX_LENGTH;
        let as_float = || {
            self.number(field)
                .ok()
                .filter(|number| number.fract() == 0.0 && *number >= 0.0)
                .map(|number| number as usize)
        };
        let number = str::from_utf8(field).ok().and_then(|text| text.parse().ok()).or_else(as_float);
        number
            .filter(|&number| number <= limit)
            .ok_or_else(|| self.unreadable(field, &format!("a whole number from 0 to {limit}")))
    }

    /// The next line, which must be `count` whole numbers.
    pub fn counts(&mut self, count: usize, what: &str) -> io::Result<Vec<usize>> {
        if !self.advance()? || self.fields().count() != count {
            return Err(self.fault(format!("{what} should be here")));
        }
        self.fields().map(|field| self.whole_number(field)).collect()
    }

    /// The Tensor Toolbox's two lines with the number of axes and their lengths.
    pub fn shape(&mut self) -> io::Result<Vec<usize>> {
        let axes = self.counts(1, "the number of axes")?[0];
        if axes > Shape::MAX_ORDER {
            return Err(self.fault(smln_core::Error::AxisCount { found: axes }));
        }
        self.counts(axes, &format!("the lengths of {axes} axes"))
    }
}
