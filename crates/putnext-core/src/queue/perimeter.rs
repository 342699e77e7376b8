//! State that all instances of a module share, across engines and threads (Q43-Q45, Q50).
//!
//! The inner perimeter needs no code: it is `&mut self`. For the others, the engine takes a
//! turnstile before it calls the module, so the `RwLock` round the state is never waited for. It is
//! there to turn that exclusion into references without `unsafe`.

use std::any::Any;
use std::fmt;
use std::ops::{Deref, DerefMut};
use std::sync::{Arc, RwLock, TryLockError, TryLockResult};

use super::Queue;
use crate::stack::Member;
use crate::vocabulary::{
    Error, Exclusion, Module, Perimeter, Result, downcast_stage, short_type_name,
};

/// State for all instances of a module, of which only one runs at a time.
///
/// Each instance keeps a clone and declares it in [`Module::perimeter`]. Nothing ever blocks: a
/// message for an instance that cannot enter is deferred, in order, and instances take turns (Q46).
///
/// ```
/// # use putnext_core::{Message, Module, ModulePerimeter, Perimeter, Queue};
/// /// Numbers messages in one sequence, whichever stream they are on.
/// struct Stamp(ModulePerimeter<u32>);
///
/// impl Module for Stamp {
///     fn perimeter(&self) -> Option<Perimeter> {
///         Some(self.0.perimeter())
///     }
///
///     fn write_put(&mut self, q: &mut Queue, mut msg: Message) {
///         if msg.is_data() {
///             let mut count = self.0.get_mut(q);
///             *count += 1;
///             msg.prepend(&count.to_be_bytes());
///         }
///         q.put_next(msg);
///     }
/// }
/// ```
///
/// An instance that was made to wait holds up the others from its turn until its engine runs.
#[doc(alias = "D_MTPERMOD")]
pub struct ModulePerimeter<T>(Guarded<T>);

/// State for all instances of a module, which they read in parallel and change one at a time.
///
/// It is declared as a [`ModulePerimeter`] is. Every procedure may [`get`](Self::get) the state,
/// and [`write`](Self::write) changes it once all instances have left.
///
/// ```
/// # use putnext_core::{Ioctl, IoctlCall, Message, Module, OuterPerimeter, Perimeter, Queue};
/// struct SetPrefix(String);
/// impl Ioctl for SetPrefix {
///     type Reply = ();
/// }
///
/// struct Prefix(OuterPerimeter<String>);
///
/// impl Module for Prefix {
///     fn perimeter(&self) -> Option<Perimeter> {
///         Some(self.0.perimeter())
///     }
///
///     fn write_put(&mut self, q: &mut Queue, msg: Message) {
///         match IoctlCall::<SetPrefix>::try_from(msg) {
///             Ok(call) => {
///                 let set = move |_: &mut Self, q: &mut Queue, prefix: &mut String| {
///                     prefix.clone_from(&call.0);
///                     call.answer(q, Ok(()));
///                 };
///                 self.0.write(q, set).expect("the perimeter is declared above");
///             }
///             Err(mut msg) => {
///                 if msg.is_data() {
///                     msg.prepend(self.0.get(q).as_bytes());
///                 }
///                 q.put_next(msg);
///             }
///         }
///     }
/// }
/// ```
#[doc(alias = "D_MTOUTPERIM")]
pub struct OuterPerimeter<T>(Guarded<T>);

struct Guarded<T> {
    perimeter: Perimeter,
    state: Arc<RwLock<T>>,
}

impl<T> ModulePerimeter<T> {
    /// A perimeter round `state`. Clones share both.
    pub fn new(state: T) -> Self {
        Self(Guarded::new(state, Exclusion::All))
    }

    /// What to return from [`Module::perimeter`].
    pub fn perimeter(&self) -> Perimeter {
        self.0.perimeter.clone()
    }

    /// The state. `q` is the queue that the procedure was called with.
    ///
    /// # Panics
    /// If the module did not declare this perimeter, or has the state already.
    #[track_caller]
    pub fn get_mut(&self, q: &Queue) -> impl DerefMut<Target = T> + use<'_, T> {
        self.0.assert_inside(q);
        unshared(self.0.state.try_write())
    }
}

impl<T> OuterPerimeter<T> {
    /// A perimeter round `state`. Clones share both.
    pub fn new(state: T) -> Self {
        Self(Guarded::new(state, Exclusion::WritersOnly))
    }

    /// A perimeter that `open` and `close` enter alone, so that they can use
    /// [`get_mut`](Self::get_mut): to keep a list of the instances, say.
    #[doc(alias = "D_MTOCEXCL")]
    pub fn with_exclusive_open_and_close(state: T) -> Self {
        Self(Guarded::new(state, Exclusion::OpenAndClose))
    }

    /// What to return from [`Module::perimeter`].
    pub fn perimeter(&self) -> Perimeter {
        self.0.perimeter.clone()
    }

    /// The state. `q` is the queue that the procedure was called with.
    ///
    /// # Panics
    /// If the module did not declare this perimeter, or has the state mutably already.
    #[track_caller]
    pub fn get(&self, q: &Queue) -> impl Deref<Target = T> + use<'_, T> {
        self.0.assert_inside(q);
        unshared(self.0.state.try_read())
    }

    /// The state, in an [exclusive](Self::with_exclusive_open_and_close) `open` or `close`.
    ///
    /// # Panics
    /// In any other procedure, and as [`get`](Self::get) does.
    #[track_caller]
    pub fn get_mut(&self, q: &Queue) -> impl DerefMut<Target = T> + use<'_, T> {
        assert!(
            self.0.assert_inside(q).is_alone(),
            "only an exclusive open or close may change an outer perimeter's state: use write"
        );
        unshared(self.0.state.try_write())
    }

    /// Has `writer` called with the module or multiplexor, `q` and the state, after this procedure
    /// has returned and when no other instance is running (Q50).
    ///
    /// Writers run in order, and nothing else reaches this instance until they have. One is dropped
    /// unused if the module leaves or fails first. It is an error if the module did not declare
    /// this perimeter. The classic `PERIM_INNER` needs no call: `&mut self` is always exclusive.
    #[doc(alias = "qwriter", alias = "PERIM_OUTER", alias = "PERIM_INNER")]
    pub fn write<M: Any>(
        &self,
        q: &mut Queue,
        writer: impl FnOnce(&mut M, &mut Queue, &mut T) + Send + 'static,
    ) -> Result<()>
    where
        T: Send + Sync + 'static,
    {
        self.0.member(q)?;
        let state = self.0.state.clone();
        let call = move |module: &mut dyn Module, q: &mut Queue| {
            let Some(module) = downcast_stage(module) else {
                let text = format!("a writer wants a module of type {}", short_type_name::<M>());
                return q.fail(Error::misuse(text));
            };
            let mut state = unshared(state.try_write());
            writer(module, q, &mut state);
        };
        q.stack.add_writer(q.ix, Box::new(call));
        Ok(())
    }
}

impl<T> Guarded<T> {
    fn new(state: T, exclusion: Exclusion) -> Self {
        Self {
            perimeter: Perimeter::new(exclusion),
            state: Arc::new(RwLock::new(state)),
        }
    }

    fn member<'q>(&self, q: &'q Queue) -> Result<&'q Member> {
        let member = q.stack.member(q.ix.pair());
        let member = member.filter(|member| member.is_inside(&self.perimeter));
        member.ok_or_else(|| {
            Error::misuse(
                "the module is not inside this perimeter: declare it in Module::perimeter",
            )
        })
    }

    #[track_caller]
    fn assert_inside<'q>(&self, q: &'q Queue) -> &'q Member {
        match self.member(q) {
            Ok(member) => member,
            Err(error) => panic!("{error}"),
        }
    }
}

/// A panic in one instance fails that stream only (G13), so the others ignore the poison.
#[track_caller]
fn unshared<G>(attempt: TryLockResult<G>) -> G {
    match attempt {
        Ok(guard) => guard,
        Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
        Err(TryLockError::WouldBlock) => panic!("a perimeter's state was borrowed twice"),
    }
}

macro_rules! handle {
    ($name:ident) => {
        impl<T> Clone for $name<T> {
            fn clone(&self) -> Self {
                Self(Guarded {
                    perimeter: self.0.perimeter.clone(),
                    state: self.0.state.clone(),
                })
            }
        }

        impl<T: Default> Default for $name<T> {
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T> fmt::Debug for $name<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    };
}

handle!(ModulePerimeter);
handle!(OuterPerimeter);
