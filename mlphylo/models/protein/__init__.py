"""Models of amino acids."""
