//! A table of any format, as its heading and a walk over its rows.

use std::fs::File;
use std::io::Seek;
use std::path::PathBuf;
use std::sync::Arc;

use super::csv::Layout;
use super::heading::Heading;
use super::kept::Kept;
use super::row::Work;
use super::typed::{self, Columnar, Frame};
use crate::error::{Error, Result};
use crate::io::dataset::coding::Schema;
use crate::io::file::source::{self, Source};
use crate::io::file::text::Text;
use crate::io::options::ReadOptions;

/// What messages call a table in memory.
pub(crate) const FRAME: &str = "the frame";

/// A table of which no more than the head has been read.
#[allow(clippy::large_enum_variant)] // Only one exists at a time.
pub(crate) enum Unread<'a> {
    /// With a path that gives the same text again, if there is one.
    Text(Text, Option<PathBuf>),
    #[cfg(feature = "arrow")]
    Columnar(Arc<str>, Box<dyn Columnar>),
    Frame(Frame<'a>),
}

pub(super) enum Body<'a> {
    Text(Layout, Box<Content>),
    Typed(Box<dyn Columnar + 'a>),
}

/// Where a table's text comes from.
pub(super) struct Content {
    /// The stream that is open, until it has been read or given up.
    open: Option<Text>,
    path: Option<PathBuf>,
    copy: Option<File>,
    /// Its cells, if a survey has had room for them.
    pub kept: Option<Kept>,
    /// Whether the next walk is the last.
    is_last: bool,
}

impl<'a> Unread<'a> {
    pub fn name(&self) -> Arc<str> {
        match self {
            Self::Text(text, _) => text.name.clone(),
            #[cfg(feature = "arrow")]
            Self::Columnar(name, _) => name.clone(),
            Self::Frame(_) => FRAME.into(),
        }
    }

    /// `None` if there is nothing in it. `known` is the coding that its columns should fit.
    pub(super) fn open(self, options: &ReadOptions, known: Option<&Schema>) -> Result<Option<(Heading, Body<'a>)>> {
        let name = self.name();
        let (table, is_exact): (Box<dyn Columnar + 'a>, _) = match self {
            Self::Text(text, path) => {
                let found = Layout::detect(&text, options, known)?;
                let content = Content { open: Some(text), path, copy: None, kept: None, is_last: false };
                return Ok(found.map(|(heading, layout)| (heading, Body::Text(layout, content.into()))));
            }
            #[cfg(feature = "arrow")]
            Self::Columnar(_, table) => (table, false),
            Self::Frame(frame) => (Box::new(frame), true),
        };
        Ok(typed::heading(name, &*table, is_exact)?.map(|heading| (heading, Body::Typed(table))))
    }
}

impl Body<'_> {
    /// Sees to it that the rows can be walked more than once, for which a pipe is saved to a temporary file.
    pub fn keep(&mut self) -> Result<()> {
        if let Body::Text(_, content) = self
            && let (Some(text), None) = (content.open.take(), &content.path)
        {
            content.copy = Some(text.save()?);
        }
        Ok(())
    }

    pub fn kept(&mut self) -> Option<&mut Kept> {
        if let Body::Text(_, content) = self { content.kept.as_mut() } else { None }
    }

    pub fn expect_last_walk(&mut self) {
        if let Body::Text(_, content) = self {
            content.is_last = true;
        }
    }

    /// The categories that a column declares, in their order.
    pub fn categories(&self, place: usize) -> Result<Vec<String>> {
        let Body::Typed(table) = self else { return Ok(Vec::new()) };
        Ok(table.batches(&[place])?.next().transpose()?.map_or(Vec::new(), |batch| batch.columns[0].categories()))
    }

    /// Gives pieces of the rows to `work`, in parallel, and their outputs to `take`, in order. May return a note.
    pub fn walk<W: Work>(
        &mut self,
        heading: &Heading,
        options: &ReadOptions,
        work: &W,
        take: impl FnMut(&mut W::Output) -> Result<()> + Send,
    ) -> Result<Option<String>> {
        match self {
            Body::Text(layout, content) => match &mut content.kept {
                Some(kept) => kept.walk((options.threads, content.is_last), work, take).map(|()| kept.note.clone()),
                None => layout.walk(content.text(&heading.file, options)?, options.threads, work, take),
            },
            Body::Typed(table) => typed::walk(&**table, heading, options.threads, work, take).map(|()| None),
        }
    }
}

impl Content {
    fn text(&mut self, name: &Arc<str>, options: &ReadOptions) -> Result<Text> {
        if let Some(text) = self.open.take() {
            return Ok(text);
        }
        if let Some(copy) = &self.copy {
            let mut file = copy.try_clone().map_err(Error::io(&**name))?;
            file.rewind().map_err(Error::io(&**name))?;
            return Text::new(name.clone(), Box::new(file), options);
        }
        match self.path.as_deref().map(|path| source::open(path, options)).transpose()? {
            Some(Source::Text(text, _)) => Ok(text),
            _ => Err(Error::Input(format!("{name}: the file changed while it was read"))),
        }
    }
}
