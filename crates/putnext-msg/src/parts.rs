//! A message as a control part and a data part (H19, H23).

use crate::{Kind, Message};

impl Message {
    /// A [`Kind::PROTO`] message: a control part, and perhaps data behind it, in `control`'s band.
    /// For high priority, change the kind to [`Kind::PC_PROTO`].
    ///
    /// ```
    /// # use putnext_msg::Message;
    /// let msg = Message::from_parts("to: b", Some("hello".into()));
    /// let (control, data) = msg.into_parts();
    /// assert_eq!(control.unwrap(), "to: b");
    /// assert_eq!(data.unwrap(), "hello");
    /// ```
    #[doc(alias = "strbuf")]
    pub fn from_parts(control: impl Into<Self>, data: Option<Self>) -> Self {
        let mut message = control.into();
        message.make_contiguous();
        message.set_kind(Kind::PROTO);
        data.into_iter().for_each(|data| message.link(data));
        message
    }

    /// The control part, which is the blocks before the first of [`Kind::DATA`], and the rest.
    /// Both are in this message's band. A part that is absent differs from one that is empty.
    pub fn into_parts(mut self) -> (Option<Self>, Option<Self>) {
        if self.is_data() {
            return (None, Some(self));
        }
        let mut link = self.cont_mut();
        while link.as_ref().is_some_and(|block| !block.is_data()) {
            link = link.as_mut().expect("just seen to be a block").cont_mut();
        }
        let data = link.take().map(|data| data.with_band(self.band()));
        (Some(self), data)
    }

    /// An empty message of this kind with room for `capacity` bytes, which reuses this one's first
    /// buffer if that is private and large enough (Q18).
    #[doc(alias = "mexchange")]
    #[must_use]
    pub fn recycle(mut self, kind: Kind, capacity: usize) -> Self {
        if !self.is_shared() && !self.has_value() {
            self.clear();
            if self.tailroom() >= capacity {
                let plain = self.with_band(0).with_flags(crate::Flags::empty());
                return plain.with_kind(kind);
            }
        }
        Self::with_capacity(capacity).with_kind(kind)
    }
}
