//! `auto` and its engines, through the public interface, against optima found independently.

mod batches;
mod case;
mod certificate;
mod effects;
mod gauntlet;
mod optima;
mod oracle;
mod passes;
mod penalties;
mod pitfalls;
mod refusals;
mod running;
mod sdca;
mod shifts;
mod trial;
