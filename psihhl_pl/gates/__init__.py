"""Gates that every circuit is built from, and their lowering to CNOTs."""
