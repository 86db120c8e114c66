"""Reading a certificate's file, and comparing what it says with a problem."""
