"""The particle simulation: an independent witness that uses neither mean field nor CME.

`variates` → `passage` (what one molecule does next) and `layout` (where the discs are)
→ `events` (one run) → `ensemble` (many runs, and their statistics).
"""
