//! `auto` and its engines, through the public interface, against optima found independently.

mod case;
mod certificate;
mod optima;
mod oracle;
mod passes;
mod pitfalls;
mod refusals;
mod running;
mod sdca;
mod trial;
