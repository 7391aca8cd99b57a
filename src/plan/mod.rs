//! Distance, limits and resonance in, certified profile out.
