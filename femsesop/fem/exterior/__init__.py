"""The uniform medium beyond an absorbing boundary, which needs no mesh."""
